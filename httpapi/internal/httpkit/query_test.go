package httpkit

import "testing"

func FuzzQuery(f *testing.F) {
	for _, seed := range []string{"v=2030-01-02T15:04:05+02:00", "v=7d&limit=5&cursor=c1.Nw", "v=%zz", "v=1e999"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		q, _ := parseQuery(raw, []string{"v", "limit", "cursor"})
		if d, err := q.Duration("v"); err == nil && d.Std() < 0 {
			t.Errorf("a duration of %v", d.Std())
		}
		if at, err := q.Time("v"); err == nil && at != 0 {
			if again, ok := parseTime(Time(at).String()); !ok || again != at {
				t.Errorf("%v does not read back", Time(at))
			}
		}
		if limit, _, err := ReadPlace(q); err == nil && (limit < 1 || limit > maxPageSize) {
			t.Errorf("a limit of %d", limit)
		}
	})
}

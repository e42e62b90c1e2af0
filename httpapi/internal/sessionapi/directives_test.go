package sessionapi

import (
	"math"
	"net/http"
	"testing"
	"time"
)

func TestMaxStaleIsReadAsRFC9111Says(t *testing.T) {
	const anyAge = math.MaxInt32 * time.Second
	for value, want := range map[string]time.Duration{
		"no-cache": 0, "max-stale=5": 5 * time.Second, `no-store, Max-Stale="7"`: 7 * time.Second, "max-stale": anyAge,
		"max-stale=99999999999999999999": anyAge, "max-stale=-1": 0, "max-stale=soon": 0, "max-stale=": 0, "x-max-stale=5": 0,
	} {
		if got := maxStale(http.Header{"Cache-Control": {value}}); got != want {
			t.Errorf("%s: got %v, want %v", value, got, want)
		}
	}
}

func FuzzMaxStale(f *testing.F) {
	f.Add("max-stale=5;x, y")
	f.Fuzz(func(t *testing.T, raw string) {
		if maxStale(http.Header{"Cache-Control": {raw}}) < 0 {
			t.Error("a negative max-stale")
		}
	})
}

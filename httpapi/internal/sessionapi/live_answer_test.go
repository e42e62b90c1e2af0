package sessionapi

import (
	"encoding/json"
	"net/http"
	"testing"

	"pgregory.net/rapid"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
	"github.com/dsm-cluster/dsm/internal/config"
)

func TestHandWrittenFormatsAgreeWithTheStandardLibrary(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		at := fsm.Time(rapid.Int64Range(1, 253402300799999).Draw(t, "ms"))
		p := fsm.Period{CreatedAt: at, MandatoryExpiry: at, InactivityWindow: fsm.Duration(rapid.Int64Range(0, 1e10).Draw(t, "window"))}
		text := rapid.String().Draw(t, "text")
		quoted, _ := json.Marshal(text)
		marshalled, _ := json.Marshal(entityOf(p))
		for got, want := range map[string]string{
			string(appendHTTPDate(nil, at)):           at.Std().Format(http.TimeFormat),
			httpkit.Time(at).String():                 at.Std().Format("2006-01-02T15:04:05.000Z"),
			string(httpkit.AppendString(nil, text)):   string(quoted),
			"{" + string(appendEntity(nil, &p)) + "}": string(marshalled),
		} {
			if got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	})
}

func TestOptionalHeadersCostACheckNoAllocation(t *testing.T) {
	const now = fsm.Time(1_900_000_000_000)
	longest := fsm.DurationOf(config.MaxLifetime) - 1
	w, cfg := &discardWriter{header: http.Header{}}, new(config.HTTP)
	allocations := func(p fsm.Period) float64 {
		p.CreatedAt, p.MandatoryExpiry, p.Deadline = now, now.Add(longest), now.Add(longest)
		answer := liveAnswer{status: http.StatusNotModified}
		answer.Period, answer.Reading.Now = p, now
		return testing.AllocsPerRun(100, func() { answer.write(w, cfg) })
	}
	if bare, full := allocations(fsm.Period{}), allocations(fsm.Period{InactivityWindow: longest, Binding: fsm.Bound, BoundAt: now}); full != bare {
		t.Errorf("%v allocations with every header, and %v without", full, bare)
	}
}

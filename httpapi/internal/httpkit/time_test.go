package httpkit

import (
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

func TestTimesAndDurationsAreReadInEverySpelling(t *testing.T) {
	for _, text := range []string{"2030-01-02T15:04:05.678Z", "2030-01-02t17:04:05.6789+02:00", "2030-01-02 15:04:05.678z", "2030-01-02T17:04:05.678+0200"} {
		if got, ok := parseTime(text); !ok || Time(got).String() != "2030-01-02T15:04:05.678Z" {
			t.Errorf("%s read as %v", text, Time(got))
		}
	}
	if got, err := (Query{"at": "2030-01-02T17:04:05 02:00"}).Time("at"); err != nil || Time(got).String() != "2030-01-02T15:04:05.000Z" {
		t.Errorf("an offset with a bare + read as %v, %v", Time(got), err)
	}
	if got, _ := parseTime("1970-01-01T00:00:00Z"); got == 0 {
		t.Error("the epoch passed for a time that is not set")
	}
	for text, want := range map[string]fsm.Duration{"1.001": 1001, "9e2": 900_000, "30m": 1_800_000, "1d12h": 129_600_000, "0.00001": 1, "-2": -2000} {
		if got, ok := parseDuration(text); !ok || got != want {
			t.Errorf("%s read as %d ms, want %d", text, got, want)
		}
	}
}

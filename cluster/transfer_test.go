package cluster

import (
	"strings"
	"testing"
	"time"
)

func TestWhenALeaderStepsAsideAndForWhom(t *testing.T) {
	for specs, want := range map[string]string{
		"a, b, c":                 "",
		"a, b unheard, c":         "",
		"a, b unheard, c unheard": "b",
		"a, b unheard behind, c unheard behind keeps-up":          "c",
		"a, b unheard behind, c unheard behind":                   "",
		"a, b unheard, c missing":                                 "",  // b could not win
		"a, b missing, c unheard behind keeps-up called-by-b":     "c", // b and c are a well majority
		"a, b missing voteless, c unheard called-by-b, d missing": "",
		"a, b unheard, c unheard called-by-b":                     "c", // b may be in a's reach alone
		"a, b unheard, c unheard, d unheard, e":                   "b",
		"a, b unheard, c unheard, d voteless":                     "b",
		"a, b unheard, c called-by-b":                             "c",
		"a, b missing, c called-by-b":                             "c",
		"a, b, c called-by-b":                                     "",
		"a, b unheard, c low called-by-b":                         "", // c would hand back
		"a, b unheard voteless, c called-by-b":                    "",
		"a low, b low, c":                                         "c",
		"a low, b low, c low":                                     "",
		"a low, b replica, c removed":                             "",
		"a low, b behind keeps-up, c missing":                     "",
	} {
		var nodes []nodeView
		for spec := range strings.SplitSeq(specs, ",") {
			n := viewOf(spec)
			n.probe.DiskLow = strings.Contains(spec, "low")
			if strings.Contains(spec, "called-by-b") {
				n.probe.CalledBy = []string{"b"}
			}
			if !strings.Contains(spec, "unheard") && !n.missing {
				n.probe.lastCall = time.Now()
			}
			if strings.Contains(spec, "keeps-up") {
				n.probe.caughtUpAt, n.probe.endedAt = 1, 1
			}
			nodes = append(nodes, n)
		}
		got := ""
		if next, reason := betterLeader(nodes, "a", time.Second); reason != "" {
			got = next.id
		}
		if got != want {
			t.Errorf("%s: it hands over to %q; want %q", specs, got, want)
		}
	}
}

package cluster

import "testing"

func TestOnlyASoleVoterSkipsTheElectionTimer(t *testing.T) {
	for _, c := range []struct {
		votes map[string]bool
		want  bool
	}{
		{map[string]bool{"self": true}, true},
		{map[string]bool{"self": true, "replica": false}, true},
		{map[string]bool{"self": true, "other": true}, false},
		{map[string]bool{"self": false, "other": true}, false},
		{nil, false},
	} {
		if got := soleVoter(c.votes, "self"); got != c.want {
			t.Errorf("soleVoter(%v) = %t", c.votes, got)
		}
	}
}

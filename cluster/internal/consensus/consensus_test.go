package consensus

import "testing"

func TestSoleVoter(t *testing.T) {
	for _, c := range []struct {
		members Members
		want    bool
	}{
		{Members{"self": true}, true},
		{Members{"self": true, "replica": false}, true},
		{Members{"self": true, "other": true}, false},
		{Members{"self": false, "other": true}, false},
		{nil, false},
	} {
		if got := c.members.SoleVoter("self"); got != c.want {
			t.Errorf("%v.SoleVoter(self) = %t", c.members, got)
		}
	}
}

package keys

import (
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

func TestRewindKeepsTheSigningKeyAndTheWaitOfTheNext(t *testing.T) {
	const to, from fsm.Time = 1000, 9000
	stored := must(ring{Keys: []key{
		{Algorithm: ES256, SignsFrom: 500}, {Algorithm: ES256, SignsFrom: 8000}, {Algorithm: ES256, SignsFrom: from + 60},
	}}.encode())
	r := must(decodeRing(Rewind(stored, from, to)))
	if r.Keys[0].SignsFrom != 500 || r.signing(ES256, to+59) != 1 || r.signing(ES256, to+60) != 2 {
		t.Errorf("the keys are %+v", r.Keys)
	}
}

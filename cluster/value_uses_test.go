package cluster

import (
	"math"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

func TestAWaitingExtensionIsLeftAloneByWritesThatGiveNoLaterExpiry(t *testing.T) {
	for name, second := range map[string]struct {
		saw   fsm.Value
		asked clusterapi.ValueUse
	}{
		"one that keeps the expiry":    {fsm.Value{Version: 2, Expires: 200}, clusterapi.ValueUse{Latest: math.MaxInt64}},
		"one that read the last value": {fsm.Value{Version: 1, Expires: 50}, clusterapi.ValueUse{Earliest: 60, Latest: 60}},
	} {
		var u valueUses
		u.add(valueKey(), &fsm.Value{Version: 2, Expires: 100}, 1, clusterapi.ValueUse{Earliest: 900, Latest: 900})
		added, _ := u.add(valueKey(), &second.saw, 2, second.asked)
		if want := (fsm.ValueUse{Key: valueKey(), Version: 2, Saw: 100, Expires: 900, AskedAt: 1}); !added || u.waiting[valueKey()] != want {
			t.Errorf("after %s, %+v waits", name, u.waiting[valueKey()])
		}
	}
}

package main

import (
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/client"
)

func TestARenewalKeepsOnlyASubscriptionLeaseThatStillSuits(t *testing.T) {
	for name, tc := range map[string]struct {
		flags        client.Subscription
		stored, want time.Duration
	}{
		"no change":               {client.Subscription{}, time.Hour, time.Hour},
		"heartbeat turned off":    {client.Subscription{Heartbeat: client.HeartbeatOff}, time.Hour, 0},
		"another format":          {client.Subscription{Format: "caep"}, time.Hour, 0},
		"another format, forever": {client.Subscription{Format: "caep"}, client.LeaseForever, client.LeaseForever},
	} {
		keepUnchanged(&tc.flags, client.Subscription{Format: "dsm", Heartbeat: time.Second, Lease: tc.stored})
		if tc.flags.Lease != tc.want {
			t.Errorf("%s: the subscription lease is %v, want %v", name, tc.flags.Lease, tc.want)
		}
	}
}

package fsm_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/solo"
)

func subscribeFor(owner, name string, lease time.Duration) fsm.PutSubscription {
	key := fsm.SubscriptionKey{Realm: "r", Owner: owner, Name: name}
	return fsm.PutSubscription{SubscriptionKey: key, SpecData: "spec", Lease: fsm.DurationOf(lease), Limit: 2}
}

func applyExpecting(t *testing.T, n *solo.Node, want fsm.Code, c fsm.Command) {
	t.Helper()
	if got := n.Apply(c)[0].Code; got != want {
		t.Fatalf("%+v: got %v, want %v", c, got, want)
	}
}

func TestSubscriptionStartsAtThePresentOrAtAKnownCursor(t *testing.T) {
	n := solo.New()
	n.Revoke("r", time.Hour, "a", "b")
	head := n.State().FeedHead("r")
	put := subscribeFor("app", "x", time.Hour)

	put.After = fsm.Cursor{Epoch: head.Epoch - 1, Position: 1}
	applyExpecting(t, n, fsm.Resync, put)
	put.After = fsm.Cursor{Epoch: head.Epoch, Position: 3}
	applyExpecting(t, n, fsm.NotFound, put)
	put.After = fsm.Cursor{}
	applyExpecting(t, n, fsm.Created, put)
	applyExpecting(t, n, fsm.Conflict, put)
	first, _ := n.State().Subscription(put.SubscriptionKey)

	n.Revoke("r", time.Hour, "c")
	put.IfVersion = first.Version
	applyExpecting(t, n, fsm.OK, put)
	renewed, _ := n.State().Subscription(put.SubscriptionKey)
	if renewed.Cursor != head || renewed.Generation != first.Generation {
		t.Errorf("a renewal made %+v of %+v", renewed, first)
	}

	put.IfVersion, put.Restart, put.After = renewed.Version, true, fsm.Cursor{Epoch: head.Epoch, Position: 1}
	applyExpecting(t, n, fsm.OK, put)
	applyExpecting(t, n, fsm.Conflict, fsm.AdvanceSubscription{SubscriptionKey: put.SubscriptionKey, Generation: first.Generation, Cursor: head})
	if rewound, _ := n.State().Subscription(put.SubscriptionKey); rewound.Cursor != put.After {
		t.Errorf("after a restart and a late advance the cursor is %v, want %v", rewound.Cursor, put.After)
	}
}

func TestSubscriptionCursorOnlyMovesForwardWithinTheFeed(t *testing.T) {
	n := solo.New()
	put := subscribeFor("app", "x", time.Hour)
	applyExpecting(t, n, fsm.Created, put)
	n.Revoke("r", time.Hour, "a", "b", "c")
	sub, _ := n.State().Subscription(put.SubscriptionKey)
	advance := fsm.AdvanceSubscription{SubscriptionKey: put.SubscriptionKey, Generation: sub.Generation}
	for _, step := range [][2]uint64{{2, 2}, {1, 2}, {9, 3}} {
		advance.Cursor.Position = step[0]
		applyExpecting(t, n, fsm.OK, advance)
		if sub, _ = n.State().Subscription(put.SubscriptionKey); sub.Cursor.Position != step[1] {
			t.Errorf("advanced to %d: at %d, want %d", step[0], sub.Cursor.Position, step[1])
		}
	}
	advance.ProgressData = "progress"
	applyExpecting(t, n, fsm.OK, advance)
	applyExpecting(t, n, fsm.Conflict, advance)
}

func TestSubscriptionsAreCappedPerOwnerAndLapse(t *testing.T) {
	n := solo.New()
	short, long := subscribeFor("app", "short", time.Hour), subscribeFor("app", "long", time.Hour)
	applyExpecting(t, n, fsm.Created, short)
	applyExpecting(t, n, fsm.Created, long)
	applyExpecting(t, n, fsm.LimitReached, subscribeFor("app", "third", time.Hour))
	applyExpecting(t, n, fsm.Created, subscribeFor("app2", "third", time.Hour))

	n.Jump(40 * time.Minute)
	sub, _ := n.State().Subscription(long.SubscriptionKey)
	applyExpecting(t, n, fsm.OK, fsm.AdvanceSubscription{SubscriptionKey: long.SubscriptionKey, Generation: sub.Generation, Renew: true})
	n.Jump(40 * time.Minute)
	if left := n.State().Subscriptions(); len(left) != 1 || left[0].Name != "long" {
		t.Fatalf("left: %+v, want only the renewed one", left)
	}
	applyExpecting(t, n, fsm.Conflict, fsm.DeleteSubscription{SubscriptionKey: long.SubscriptionKey, IfVersion: sub.Version + 1})
	applyExpecting(t, n, fsm.OK, fsm.DeleteSubscription{SubscriptionKey: long.SubscriptionKey})
	applyExpecting(t, n, fsm.NotFound, fsm.DeleteSubscription{SubscriptionKey: long.SubscriptionKey})
}

func TestSubscriptionsAndKeyRingsSurviveALateRestore(t *testing.T) {
	n := solo.New()
	put := subscribeFor("app", "x", time.Hour)
	n.Revoke("r", time.Hour, "a")
	applyExpecting(t, n, fsm.Created, put)
	applyExpecting(t, n, fsm.OK, fsm.PutKeyRing{Realm: "r", Data: "keys"})
	applyExpecting(t, n, fsm.Conflict, fsm.PutKeyRing{Realm: "r", Data: "other keys"})

	var backup bytes.Buffer
	snapshot := n.State().Snapshot()
	defer snapshot.Release()
	if _, err := snapshot.WriteTo(&backup); err != nil {
		t.Fatal(err)
	}
	restored := fsm.New()
	if err := restored.Restore(&backup); err != nil {
		t.Fatal(err)
	}
	if restored.Hash() != n.State().Hash() || restored.KeyRing("r").Data != "keys" {
		t.Fatal("the restored state differs")
	}

	nextDay := n.Now().Add(fsm.DurationOf(24 * time.Hour))
	restored.NewEpoch(nextDay)
	restored.Apply(100, fsm.Entry{Stamp: nextDay})
	if sub, ok := restored.Subscription(put.SubscriptionKey); !ok || sub.Cursor != restored.FeedHead("r") {
		t.Errorf("got %+v, want it alive at %v", sub, restored.FeedHead("r"))
	}
}

package cluster

import (
	"slices"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/lease"
	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
)

func TestABindIsNamedUntilEveryReadLeaseFromBeforeItHasRunOut(t *testing.T) {
	var binds recentBinds
	holders := func() []lease.Holder { return []lease.Holder{{Node: "b", Left: 2 * time.Second}} }
	ann := []fsm.Selector{{Realm: "default", Subject: "ann"}}
	now := mono.Time(1)
	commit := func(after time.Duration, commands ...fsm.Command) ([]fsm.Selector, bool) {
		now = now.Add(after)
		generation, bound, complete := binds.appended(&fsm.Batch{Commands: commands}, ann)
		binds.committed(generation, holders, now)
		return bound, complete
	}
	for _, after := range []time.Duration{0, 2 * time.Second, time.Second} {
		if _, complete := commit(after); complete {
			t.Fatal("a new leader claims to know the binds of earlier terms")
		}
	}
	commit(0, fsm.Attempt{Command: fsm.Bind{Key: key("a"), Subject: "ann"}}, fsm.Bind{Key: key("b"), Subject: "bob"})
	for range 4 {
		if bound, complete := commit(time.Second); !complete || !slices.Equal(bound, []fsm.Selector{{Realm: "default", ID: "a"}}) {
			t.Fatalf("got %+v, %t; want ann's session", bound, complete)
		}
	}
	for range 4 {
		commit(time.Second)
	}
	if bound, complete := commit(0); !complete || bound != nil {
		t.Fatalf("got %+v, %t long after the bind", bound, complete)
	}
	commit(0, slices.Repeat([]fsm.Command{fsm.Bind{Key: key("a"), Subject: "ann"}}, maxNamedBinds+1)...)
	if _, complete := commit(0); complete {
		t.Fatal("a list that was cut short is called complete")
	}
}

func TestAFenceOfAnEraNamesTheSessionsJustBoundToIt(t *testing.T) {
	var binds recentBinds
	binds.appended(&fsm.Batch{Commands: []fsm.Command{
		fsm.Bind{Key: key("a"), Subject: "ann", Era: "sid"}, fsm.Bind{Key: key("b"), Subject: "sid"},
	}}, nil)
	_, bound, _ := binds.appended(&fsm.Batch{}, []fsm.Selector{{Realm: "default", Era: "sid"}, {Realm: "default", IssuedBy: "portal"}})
	if !slices.Equal(bound, []fsm.Selector{{Realm: "default", ID: "a"}}) {
		t.Fatalf("got %+v, want only the session bound to the era", bound)
	}
}

func TestABindUnderAnEvictingCapDoubtsNoOtherSession(t *testing.T) {
	_, leader, followers := startWithReplicas(t, 1)
	n := followers[0]
	for i, id := range []string{"visitor", "login"} {
		c := put(id)
		c.Token = &fsm.NewToken{Family: fsm.Digest{byte(i)}}
		n.must(t, fsm.Created, c)
	}
	n.must(t, fsm.Created, putWith("ann's", fsm.Details{Subject: "ann"}))
	n.must(t, fsm.Created, putWith("bob's", fsm.Details{Subject: "bob"}))
	n.wantState(t, "bob's", fsm.Active)
	eventually(t, "the leader knows the recent binds", func() error {
		_, _, complete := leader.leader.current.Load().appender.binds.appended(&fsm.Batch{}, nil)
		return check(complete, "its term is too young")
	})

	// The node can still send batches, but applies none, so its doubts stay.
	n.link.cut(true)
	n.must(t, fsm.OK, fsm.Bind{Key: key("login"), Family: fsm.Digest{1}, NewFamily: fsm.Digest{2}, Subject: "ann", Cap: fsm.Cap{Max: 1}})
	for id, want := range map[string]bool{"login": true, "ann's": true, "bob's": false, "visitor": false} {
		if _, err := n.checkNow(id, time.Minute); (err != nil) != want {
			t.Errorf("session %s: in doubt = %t, want %t", id, err != nil, want)
		}
	}
}

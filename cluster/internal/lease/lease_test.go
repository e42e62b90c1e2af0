package lease

import (
	"fmt"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/mono"
	"github.com/dsm-cluster/dsm/fsm"
)

const length = 2 * time.Second

// leased returns a Local with a read lease over sessions alice, bob and guest.
func leased() *Local {
	m := fsm.New()
	session := func(id, subject string, token *fsm.NewToken) fsm.Command {
		return fsm.Put{Key: fsm.Key{Realm: "r", ID: id}, MayCreate: true, MaxLifetime: 1e6, Details: fsm.Details{Subject: subject, Era: id}, Token: token}
	}
	m.Apply(1, fsm.Entry{Stamp: 1000, Batch: &fsm.Batch{Node: "n", Boot: 1, Seq: 1, Commands: []fsm.Command{
		session("alice", "alice", nil), session("bob", "bob", nil), session("guest", "", &fsm.NewToken{Family: fsm.Digest{1}}),
	}}})
	g := NewLocal(m, length)
	applyOwn(g, g.Sending(0))
	return g
}

func applyOwn(g *Local, seq uint64) { g.Applied(BatchID{"self", 1, seq}, true, 1000) }

func wantDoubted(t *testing.T, g *Local, want string) {
	t.Helper()
	got := ""
	for _, id := range []string{"alice", "bob", "guest"} {
		if _, l := g.Period(fsm.Key{Realm: "r", ID: id}); !l.Held(1) {
			got += id[:1]
		}
	}
	if got != want {
		t.Fatalf("doubted: %q; want %q", got, want)
	}
}

func TestADoubtCoversOnlyItsSessions(t *testing.T) {
	for selector, want := range map[fsm.Selector]string{
		{Realm: "r", ID: "alice"}:      "a",
		{Realm: "other", ID: "alice"}:  "",
		{Realm: "r", Subject: "bob"}:   "bg", // the guest may just have logged in as bob
		{Realm: "r", Era: "bob"}:       "bg", // or in that era
		{Realm: "r", Policy: "web"}:    "",
		{Realm: "r", CreatedFrom: 500}: "abg",
	} {
		g, cause := leased(), BatchID{"other", 1, 9}
		g.Doubt(cause, []fsm.Selector{selector}, false)
		wantDoubted(t, g, want)
		g.Applied(cause, false, 1000)
		wantDoubted(t, g, "")
	}
}

func TestADoubtThatNamesItsBindsSparesOtherVisitors(t *testing.T) {
	g := leased()
	g.Doubt(BatchID{"other", 1, 9}, []fsm.Selector{{Realm: "r", Subject: "bob"}}, true)
	wantDoubted(t, g, "b")
}

func TestOnlyABatchSentAfterADoubtEndsIt(t *testing.T) {
	for want, doubt := range map[string]func(*Local){
		"a":   func(g *Local) { g.Doubt(BatchID{"other", 1, 9}, []fsm.Selector{{Realm: "r", ID: "alice"}}, false) },
		"abg": (*Local).DoubtAll,
	} {
		g := leased()
		before := g.Sending(0)
		doubt(g)
		applyOwn(g, before)
		wantDoubted(t, g, want)
		applyOwn(g, g.Sending(0))
		wantDoubted(t, g, "")
	}
}

func TestTooManyDoubtsBecomeOne(t *testing.T) {
	g := leased()
	for i := range maxDoubted + 10 {
		g.Doubt(BatchID{"other", 1, uint64(i)}, []fsm.Selector{{Realm: "r", ID: fmt.Sprint(i)}}, false)
	}
	if g.Doubts() != maxDoubted {
		t.Fatalf("%d doubts are kept", g.Doubts())
	}
	wantDoubted(t, g, "abg")
}

func TestALeaseRunsFromTheFirstSending(t *testing.T) {
	g := leased()
	older, newer := g.Sending(100), g.Sending(200)
	applyOwn(g, newer)
	applyOwn(g, older)
	end := mono.Time(200).Add(length)
	if l := g.Lease(); !l.Held(end-1) || l.Held(end) {
		t.Fatalf("got %+v", l)
	}
	g.Release()
	applyOwn(g, g.Sending(300))
	wantDoubted(t, g, "abg")
}

func TestHoldersAreKeptUntilTheirLeaseIsSurelyOver(t *testing.T) {
	slowEnd := mono.Time(length * 101 / 100)
	for name, tc := range map[string]struct {
		clock fsm.Time
		now   mono.Time
		want  int
	}{
		"by a slow clock":         {1000, slowEnd, 1},
		"over":                    {1000, mono.Time(length * 102 / 100), 0},
		"by fast stamps":          {1000 + 2041, 0, 1},
		"over, in a log's replay": {1000 + 2100, 0, 0},
	} {
		var h Holders
		h.Grant("n", length, 1000, 0)
		h.Grant("n", time.Millisecond, 1000, 0) // a shorter lease ends no earlier one
		if got := h.Outstanding(tc.clock, tc.now); len(got) != tc.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

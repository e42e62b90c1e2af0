package cluster

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

const anHour = fsm.Duration(time.Hour / time.Millisecond)

func valueKey() fsm.ValueKey { return fsm.ValueKey{1} }

func setValue(sealed string, links ...fsm.Link) fsm.WriteValues {
	return fsm.WriteValues{Realm: "default", Steps: []fsm.ValueStep{{
		Op: fsm.SetValue, Key: valueKey(), Sealed: []byte(sealed), Links: links, Expiry: fsm.Expiry{Kind: fsm.ExpireIn, Millis: int64(anHour)},
	}}}
}

// wantValue takes the empty text for a miss.
func (n *testNode) wantValue(t *testing.T, want string) (fsm.Value, clusterapi.Reading) {
	t.Helper()
	v, r, err := n.ReadValue(t.Context(), valueKey())
	if err != nil || string(v.Sealed) != want {
		t.Fatalf("read %q, %v; want %q", v.Sealed, err, want)
	}
	return v, r
}

func (n *testNode) extend(t *testing.T, want string, to fsm.Time) bool {
	t.Helper()
	v, r := n.wantValue(t, want)
	return n.UseValueLater(valueKey(), v, r, clusterapi.ValueUse{Earliest: to, Latest: to})
}

func TestEveryNodeSeesAnAnsweredWriteOfAValue(t *testing.T) {
	c := startCluster(t, 3)
	everywhere := func(want string) {
		t.Helper()
		for _, n := range c.nodes {
			n.wantValue(t, want)
		}
	}
	for i := range 18 {
		id, writer := fmt.Sprint("s", i), c.nodes[i%3]
		writer.must(t, fsm.Created, put(id))
		writer.wantState(t, id, fsm.Active)
		writer.must(t, fsm.OK, setValue("anonymous"))
		everywhere("anonymous")
		writer.must(t, fsm.OK, setValue(id, fsm.Link{Session: writer.State().Ref(key(id))}))
		everywhere(id)
		c.nodes[i/3%3].must(t, fsm.OK, revoke(id))
		everywhere("")
	}
}

func TestNoWriteOfAValueIsAnsweredWhileADeafNodeHasTheOldOne(t *testing.T) {
	c, leader, followers := startWithReplicas(t, 2)
	deaf, other := followers[0], followers[1]
	leader.must(t, fsm.OK, setValue("old"))
	c.awaitValue(t, "old")
	deaf.link.cut(true)
	deafSaysOld := func() bool {
		ctx, cancel := context.WithCancel(t.Context())
		cancel() // so that only an answer from memory counts
		v, _, err := deaf.ReadValue(ctx, valueKey())
		return err == nil && string(v.Sealed) == "old"
	}

	var first sync.WaitGroup
	first.Go(func() { _, _ = leader.Submit(t.Context(), setValue("new")) })
	eventually(t, "the same write is answered from memory", func() error {
		v, r, err := other.ReadValue(t.Context(), valueKey())
		repeat := clusterapi.ValueUse{Earliest: v.Expires, Latest: v.Expires}
		return check(err == nil && string(v.Sealed) == "new" && other.UseValueLater(valueKey(), v, r, repeat), "not yet")
	})
	if deafSaysOld() {
		t.Error("a repeat was answered before the first write's fence had finished")
	}
	if first.Wait(); deafSaysOld() {
		t.Error("the write was answered too soon")
	}
	if v := deaf.State().Value(valueKey(), nil); string(v.Sealed) != "old" {
		t.Error("the deaf node heard of the write, so this test shows nothing")
	}
}

// awaitValue waits until every node has applied the value, and may extend it from memory.
func (c *testCluster) awaitValue(t *testing.T, want string) {
	t.Helper()
	for _, n := range c.nodes {
		eventually(t, "the write is known to be fenced", func() error {
			v := n.State().Value(valueKey(), nil)
			return check(string(v.Sealed) == want && n.replica.fencedValues.has(v.Version), "not yet")
		})
	}
}

func TestExtensionsAreMergedAndNeverUndoAShortening(t *testing.T) {
	c := startCluster(t, 3)
	a, b := c.nodes[0], c.nodes[1]
	a.must(t, fsm.OK, setValue("v"))
	first, _ := a.wantValue(t, "v")
	for i := range fsm.Duration(50) {
		if !a.extend(t, "v", first.Expires.Add(anHour+i)) {
			t.Fatal("the writer itself cannot extend from memory")
		}
	}
	if a.extend(t, "v", first.Expires.Add(anHour/2)) {
		t.Error("a shortening of what this node has promised was taken for an extension")
	}
	c.awaitValue(t, "v")
	eventually(t, "the last extension is committed", func() error {
		v, _ := b.wantValue(t, "v")
		return check(v.Expires == first.Expires.Add(anHour+49), "it expires at %d", v.Expires)
	})

	if !a.extend(t, "v", first.Expires.Add(9*anHour)) {
		t.Fatal("the extension was declined")
	}
	shorten := setValue("")
	shorten.Steps[0].Op = fsm.UseValue
	shortened := b.must(t, fsm.OK, shorten).Now.Add(anHour)
	eventually(t, "the extension has left", func() error {
		a.batcher.valueUses.mu.Lock()
		defer a.batcher.valueUses.mu.Unlock()
		return check(len(a.batcher.valueUses.waiting)+len(a.batcher.valueUses.sent) == 0, "not yet")
	})
	if v, _ := a.wantValue(t, "v"); v.Expires != shortened {
		t.Errorf("it expires at %d, want %d", v.Expires, shortened)
	}
}

// Were it to report the expiry that it saw, it would undo an extension that it had not seen.
func TestAWriteThatKeepsTheExpiryReportsNone(t *testing.T) {
	var uses valueUses
	v := fsm.Value{Version: 1, Expires: 1000}
	if added, _ := uses.add(valueKey(), &v, 0, clusterapi.ValueUse{Latest: 1 << 62}); !added || uses.waiting[valueKey()].Expires != 0 {
		t.Errorf("added is %t, and %+v waits", added, uses.waiting)
	}
}

func TestAJournalledRevocationEndsItsValuesAtThatNode(t *testing.T) {
	n := startCluster(t, 1).nodes[0]
	n.must(t, fsm.Created, put("s"))
	n.must(t, fsm.OK, setValue("v", fsm.Link{Session: n.State().Ref(key("s"))}))
	if err := n.journal.add(store.NewPending(revoke("s"), n.Now())); err != nil {
		t.Fatal(err)
	}
	n.wantValue(t, "")
}

func TestARestoreOverwritesNoValue(t *testing.T) {
	n := startCluster(t, 1).nodes[0]
	var backup bytes.Buffer
	wantError(t, n.Backup(t.Context(), &backup), nil)
	n.must(t, fsm.OK, setValue("a visitor's cart"))
	_, err := n.Restore(t.Context(), &backup, nil)
	wantError(t, err, clusterapi.ErrRefused)
	n.wantValue(t, "a visitor's cart")
}

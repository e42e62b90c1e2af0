package cluster

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func putWith(id string, details fsm.Details) fsm.Put {
	c := put(id)
	c.Details = details
	return c
}

func shortLease(cfg *Config) { cfg.Lease = 500 * time.Millisecond }

// loseQuorum crashes the only voter, and waits until the replicas' read leases have run out.
func loseQuorum(t *testing.T, voter *testNode, replicas ...*testNode) {
	t.Helper()
	voter.crash()
	for _, n := range replicas {
		eventually(t, "the read lease runs out", func() error { return check(n.Ready() != nil, "it is held") })
	}
}

func awaitEmptyJournal(t *testing.T, n *testNode) {
	t.Helper()
	eventually(t, "the journal is committed", func() error { return check(n.journal.len() == 0, "it has %d entries", n.journal.len()) })
}

func TestJournalledErasAndSubjectsAreRefusedSpreadAndCommit(t *testing.T) {
	c, voter, replicas := startWithReplicas(t, 2, shortLease)
	taker, hearer := replicas[0], replicas[1]
	voter.must(t, fsm.Created, putWith("period", fsm.Details{Era: "login"}))
	before := voter.must(t, fsm.Created, putWith("laptop", fsm.Details{Subject: "ann"})).Now + 1
	eventually(t, "time moves", func() error {
		return check(voter.must(t, fsm.OK, fsm.Touch{Key: key("laptop")}).Now >= before, "it stands")
	})
	voter.must(t, fsm.Created, putWith("later", fsm.Details{Subject: "ann"}))
	for _, n := range replicas {
		n.wantState(t, "later", fsm.Active)
	}
	loseQuorum(t, voter, replicas...)

	for _, selector := range []fsm.Selector{{Realm: "default", Era: "login"}, {Realm: "default", Subject: "ann", CreatedTo: before}} {
		testkit.NoError(t, taker.RevokeOrJournal(t.Context(), fsm.StartBulk{Selector: selector, Attribution: fsm.Attribution{By: "idp"}}))
	}
	wantText(t, taker.RevokeOrJournal(t.Context(), fsm.StartBulk{Selector: fsm.Selector{Realm: "default"}}), "cannot hold")
	eventually(t, "the other node hears", func() error { return check(hearer.journal.len() == 2, "it has not") })
	for _, n := range replicas {
		for id, want := range map[string]fsm.State{"period": fsm.Revoked, "laptop": fsm.Revoked, "later": fsm.Active} {
			if got, err := n.checkNow(id, time.Minute); got != want {
				t.Errorf("node %s says that %s is %v, %v; want %v", n.cfg.Name, id, got, err, want)
			}
		}
		n.must(t, fsm.Ended, fsm.Touch{Key: key("period")})
	}

	taker.crash()
	hearer.crash()
	c.start(voter)
	c.start(hearer)
	c.awaitReady(hearer)
	hearer.wantState(t, "laptop", fsm.Revoked)
	awaitEmptyJournal(t, hearer)
	voter.wantState(t, "period", fsm.Revoked)
	voter.wantState(t, "laptop", fsm.Revoked)
	voter.wantState(t, "later", fsm.Active)
}

// The majority may have bound a visitor's session to the subject after this node was cut off.
func TestAJournalledSubjectEndsStaleAnswersForVisitors(t *testing.T) {
	_, voter, replicas := startWithReplicas(t, 1, shortLease)
	taker, visitor := replicas[0], put("visitor")
	visitor.Subject, visitor.Token = "", &fsm.NewToken{Family: fsm.Digest{1}, Secret: fsm.Digest{2}}
	for _, c := range []fsm.Put{visitor, putWith("bob's", fsm.Details{Subject: "bob"}), putWith("tokenless", fsm.Details{})} {
		taker.must(t, fsm.Created, c)
	}
	testkit.NoError(t, taker.Barrier(t.Context()))
	loseQuorum(t, voter, taker)
	wantValid := func(want map[string]bool) {
		t.Helper()
		for id, valid := range want {
			if got, err := taker.checkNow(id, time.Minute); (got == fsm.Active) != valid || (err == nil) != valid {
				t.Errorf("%s is %v, %v; want valid to be %v, and an error otherwise", id, got, err, valid)
			}
		}
	}
	wantValid(map[string]bool{"visitor": true})
	testkit.NoError(t, taker.RevokeOrJournal(t.Context(), fsm.StartBulk{Selector: fsm.Selector{Realm: "default", Subject: "ann"}}))
	wantValid(map[string]bool{"visitor": false, "bob's": true, "tokenless": true})
}

func TestARecordSaysWhenItsJournalledRevocationWasReceived(t *testing.T) {
	c, voter, replicas := startWithReplicas(t, 1, shortLease)
	taker, idle := replicas[0], put("idle")
	idle.InactivityWindow = 3000
	taker.must(t, fsm.Created, put("live"))
	deadline := taker.must(t, fsm.Created, idle).Period.Deadline
	loseQuorum(t, voter, taker)
	for _, id := range []string{"live", "idle"} {
		if outcome, err := taker.Revoke(t.Context(), revoke(id)); err != nil || outcome.Code != fsm.Journalled {
			t.Fatalf("got %v, %v; want it journalled", outcome.Code, err)
		}
	}
	answered := taker.Now()
	eventually(t, "the idle session times out", func() error { return check(taker.Now() > deadline.Add(1000), "it has not") })

	c.start(voter)
	awaitEmptyJournal(t, taker)
	for id, want := range map[string]fsm.State{"live": fsm.Revoked, "idle": fsm.Expired} {
		r := taker.State().Record(key(id))
		if r.State != want || r.Revocation != revoke(id).Attribution || r.RevocationReceivedAt == 0 || r.RevocationReceivedAt > answered {
			t.Errorf("revoked at %d, the record is %+v", answered, r)
		}
	}
	if valid, _ := taker.State().Records(fsm.Query{Selector: fsm.Selector{Realm: "default"}, ActiveAt: answered}, 0, 10); len(valid) > 0 {
		t.Errorf("%d sessions count as valid while they were refused", len(valid))
	}
}

func TestALogoutLeavesItsTombstoneThoughADeleteWasJournalledFirst(t *testing.T) {
	c, voter, replicas := startWithReplicas(t, 2, shortLease)
	taker, hearer := replicas[0], replicas[1]
	loseQuorum(t, voter, replicas...)
	logout := fsm.Revoke{Key: key("late"), Attribution: fsm.Attribution{By: "idp"}, Tombstone: 3600_000}
	for _, command := range []fsm.Revoke{revoke("late"), logout} {
		if outcome, err := taker.Revoke(t.Context(), command); err != nil || outcome.Code != fsm.Journalled {
			t.Fatalf("got %v, %v; want it journalled", outcome.Code, err)
		}
		eventually(t, "the other node hears", func() error {
			p, ok := hearer.journal.entries.Lookup(command.Key)
			return check(ok && p.Tombstone == command.Tombstone, "it has %+v", p)
		})
	}
	// As if a commit of the DELETE alone had been under way.
	testkit.NoError(t, hearer.journal.entries.Remove([]store.Pending{store.NewPending(revoke("late"), 1)}))

	taker.crash()
	hearer.crash()
	c.start(voter)
	c.start(hearer)
	c.awaitReady(hearer)
	awaitEmptyJournal(t, hearer)
	voter.must(t, fsm.Ended, put("late"))
	if got := voter.State().Record(key("late")).Revocation; got != revoke("late").Attribution {
		t.Errorf("the record names %+v, and not the first to revoke", got)
	}
}

func TestTheJournalTravelsInSmallMessages(t *testing.T) {
	c := startCluster(t, 1)
	n := c.nodes[0]
	n.batcher.releaseLease(t.Context()) // so that nothing is committed
	var entries []store.Pending
	for i := range 500 {
		entries = append(entries, store.NewPending(revoke(fmt.Sprint(i)), 1))
	}
	testkit.NoError(t, n.journal.entries.Add(entries...))
	carried := 0
	for msg := range n.journal.messagesAfter(0) {
		var m journalMessage
		if err := json.Unmarshal(msg, &m); err != nil || len(msg) > 2*journalMessageBytes {
			t.Fatalf("a message has %d bytes: %v", len(msg), err)
		}
		carried += len(m.Revocations)
	}
	if carried != len(entries) {
		t.Errorf("the messages carry %d entries; want %d", carried, len(entries))
	}
}

func TestGossipedEntriesAreSentAgainAfterGrowingPauses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r recipient
		var fromTheStart []time.Duration
		for began := time.Now(); time.Since(began) < time.Minute; time.Sleep(time.Second) {
			r.send(func(serial uint64) uint64 {
				if serial == 0 {
					fromTheStart = append(fromTheStart, time.Since(began)/time.Second)
				}
				return 1 + uint64(time.Since(began)/(40*time.Second)) // a second entry comes after 40 s
			})
		}
		if want := []time.Duration{0, 5, 15, 35, 45, 55}; !slices.Equal(fromTheStart, want) {
			t.Errorf("everything was sent after %d seconds; want %d", fromTheStart, want)
		}
	})
}

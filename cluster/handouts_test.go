package cluster

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

func digest(text string) fsm.Digest { return sha256.Sum256([]byte(text)) }

// putWithToken creates a session whose token rotates, with no grace.
func putWithToken(id string) fsm.Put {
	c := put(id)
	c.Token = &fsm.NewToken{Family: digest(id), Secret: digest(id + " first"), Terms: fsm.Terms{Rotate: true}}
	return c
}

// refreshFirst presents the session's first token.
func refreshFirst(id, next string) fsm.Refresh {
	return fsm.Refresh{Key: key(id), Family: digest(id), Secret: digest(id + " first"), Next: digest(next), Sealed: next}
}

func (n *testNode) mustHandOut(t *testing.T, want fsm.Code, c fsm.Command) (got fsm.Outcome) {
	t.Helper()
	err := n.HandOut(t.Context(), c, func(out fsm.Outcome) error {
		got = out
		return nil
	})
	if err != nil || got.Code != want {
		t.Fatalf("node %s: %T gave %v, %v; want %v", n.cfg.Name, c, got.Code, err, want)
	}
	return got
}

// failHandOut commits c and then gives no answer.
func (n *testNode) failHandOut(t *testing.T, c fsm.Command) {
	t.Helper()
	unsigned := errors.New("cannot sign")
	wantError(t, n.HandOut(t.Context(), c, func(fsm.Outcome) error { return unsigned }), unsigned)
}

func TestOnlyAnAnsweredWriteUsesUpItsCredential(t *testing.T) {
	// With so long a read lease, no idle batch carries a report in time.
	_, a, followers := startWithReplicas(t, 1, func(cfg *Config) { cfg.Lease = time.Minute })
	b := followers[0]

	t.Run("a refresh, a retry that fails too, and a theft", func(t *testing.T) {
		a.must(t, fsm.Created, putWithToken("s"))
		a.failHandOut(t, refreshFirst("s", "2"))
		b.failHandOut(t, refreshFirst("s", "3"))
		a.mustHandOut(t, fsm.OK, refreshFirst("s", "4"))
		b.mustHandOut(t, fsm.TokenReused, refreshFirst("s", "5"))
		a.wantState(t, "s", fsm.Revoked)
	})
	t.Run("a caller who hangs up", func(t *testing.T) {
		a.must(t, fsm.Created, putWithToken("h"))
		ctx, hangUp := context.WithCancel(t.Context())
		err := b.HandOut(ctx, refreshFirst("h", "2"), func(fsm.Outcome) error {
			hangUp()
			return nil
		})
		wantError(t, err, clusterapi.ErrOutcomeUnknown)
		a.mustHandOut(t, fsm.OK, refreshFirst("h", "3"))
	})
	t.Run("a first try that commits after its retry", func(t *testing.T) {
		a.must(t, fsm.Created, putWithToken("l"))
		a.mustHandOut(t, fsm.OK, refreshFirst("l", "2"))
		late := fsm.Attempt{Number: 1 << 40, Deadline: b.Now() + 60_000, Command: refreshFirst("l", "3")}
		eventually(t, "the answer has been reported", func() error {
			out, err := b.Submit(t.Context(), late)
			return errors.Join(err, check(out.Code == fsm.TokenReused, "it gave %v", out.Code))
		})
		a.wantState(t, "l", fsm.Active)
	})
	t.Run("a login under a cap that denies", func(t *testing.T) {
		login := func(id string) fsm.Put {
			c := putWithToken(id)
			c.Subject, c.Cap = "ann", fsm.Cap{Max: 1, Deny: true}
			return c
		}
		a.failHandOut(t, login("orphan"))
		b.mustHandOut(t, fsm.Created, login("retry"))
		a.wantState(t, "orphan", fsm.Revoked)
		a.mustHandOut(t, fsm.LimitReached, login("third"))
	})
	t.Run("a ticket", func(t *testing.T) {
		a.must(t, fsm.Created, fsm.CreateTicket{Realm: "default", Digest: digest("t"), Purpose: "login", TTL: 60_000})
		redeem := fsm.RedeemTicket{Realm: "default", Digest: digest("t"), Purpose: "login"}
		b.failHandOut(t, redeem)
		a.mustHandOut(t, fsm.OK, redeem)
		b.mustHandOut(t, fsm.Ended, redeem)
	})
	t.Run("an ordinary refresh takes one batch", func(t *testing.T) {
		a.must(t, fsm.Created, putWithToken("o"))
		a.mustHandOut(t, fsm.OK, refreshFirst("o", "2"))
		const refreshes = 20
		before, next := a.batcher.batches.Load(), refreshFirst("o", "2")
		for range refreshes {
			next.Secret, next.Next = next.Next, digest(string(next.Next[:]))
			a.mustHandOut(t, fsm.OK, next)
		}
		// The read lease may fall due for renewal meanwhile.
		if sent := a.batcher.batches.Load() - before; sent > refreshes+2 {
			t.Errorf("%d refreshes took %d batches", refreshes, sent)
		}
	})
	t.Run("a clean shutdown reports its answers", func(t *testing.T) {
		a.must(t, fsm.Created, putWithToken("c"))
		b.mustHandOut(t, fsm.OK, refreshFirst("c", "2"))
		b.stop()
		a.mustHandOut(t, fsm.TokenReused, refreshFirst("c", "3"))
	})
}

func TestANodeThatDiesBeforeItReports(t *testing.T) {
	_, a, followers := startWithReplicas(t, 1)
	b := followers[0]
	a.must(t, fsm.Created, putWithToken("s"))
	a.must(t, fsm.Created, fsm.CreateTicket{Realm: "default", Digest: digest("t"), Purpose: "login", TTL: 60_000})
	redeem := fsm.RedeemTicket{Realm: "default", Digest: digest("t"), Purpose: "login"}
	b.mustHandOut(t, fsm.OK, redeem)
	_ = b.HandOut(t.Context(), refreshFirst("s", "2"), func(fsm.Outcome) error {
		_ = b.halt()
		return nil
	})
	b.Node = nil

	if out := a.mustHandOut(t, fsm.Replayed, refreshFirst("s", "3")); out.Data != "2" {
		t.Errorf("the retry got the successor %q", out.Data)
	}
	a.mustHandOut(t, fsm.TokenReused, refreshFirst("s", "4"))
	a.mustHandOut(t, fsm.Ended, redeem)
}

func TestInFormat1AHandoutIsABareCommand(t *testing.T) {
	n := startCluster(t, 1, func(cfg *Config) { cfg.MaxFormat = 1 }).nodes[0]
	n.must(t, fsm.Created, putWithToken("s"))
	n.failHandOut(t, refreshFirst("s", "2"))
	n.mustHandOut(t, fsm.TokenReused, refreshFirst("s", "3"))
	if n.batcher.attempts.anyUnreported() || n.State().Format() != 1 {
		t.Errorf("a report is due, or the format is %d", n.State().Format())
	}
}

func TestAnUnansweredAttemptIsNotReportedAheadOfItself(t *testing.T) {
	var a attempts
	a.end(attemptEnd{number: 1, nextSeq: 8}, attemptEnd{number: 2, nextSeq: 8, answered: true})
	for _, step := range []struct {
		floor                uint64
		answered, unanswered []uint64
	}{{7, []uint64{2}, nil}, {8, nil, []uint64{1}}} {
		if _, got := a.take(step.floor); !slices.Equal(got.Answered, step.answered) || !slices.Equal(got.Unanswered, step.unanswered) {
			t.Errorf("with the floor %d the report is %+v", step.floor, got)
		}
	}
	if a.anyUnreported() {
		t.Error("an end was kept after it was taken")
	}
}

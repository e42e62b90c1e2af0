package solo_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/solo"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
	"github.com/dsm-cluster/dsm/webhook"
)

// node has every method that solo.Node shares with cluster.Node.
type node interface {
	webhook.Cluster
	Ready() error
}

// A specimen is a node of either kind, and a way to take its quorum away.
type specimen struct {
	node
	setCutOff func(bool)
}

// TestSoloBehavesAsARealNode puts both kinds through the same cases. A method
// or a behaviour that solo gains needs a case here.
func TestSoloBehavesAsARealNode(t *testing.T) {
	for kind, start := range map[string]func(*testing.T) specimen{"solo": startSolo, "real": startReal} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			n := start(t)
			for _, test := range []func(*testing.T, specimen){
				aWriteIsInTheStateAfterABarrier,
				aRevocationIsNews,
				completeIsAsOfTheLastEntryEvenDuringRevocations,
				timePassesWithoutWrites,
				withoutAQuorumNothingIsWrittenOrProved,
			} {
				t.Run(testkit.NameOf(test), func(t *testing.T) { test(t, n) })
			}
		})
	}
}

func startSolo(*testing.T) specimen {
	n := solo.New()
	return specimen{n, n.SetCutOff}
}

// startReal returns one of two voters, which has no quorum without the other.
func startReal(t *testing.T) specimen {
	c := testcluster.Start(t, testcluster.Options{Voters: 2})
	return specimen{c.Nodes[0].Server().Node(), func(cutOff bool) {
		if cutOff {
			c.Nodes[1].Stop()
		} else {
			c.StartAll()
		}
	}}
}

func key(id string) fsm.Key { return fsm.Key{Realm: "default", ID: id} }

func put(id string, lifetime time.Duration) fsm.Put {
	return fsm.Put{Key: key(id), MayCreate: true, MaxLifetime: fsm.DurationOf(lifetime)}
}

func revoke(id string) fsm.Revoke {
	return fsm.Revoke{Key: key(id), Tombstone: fsm.DurationOf(time.Hour)}
}

func (n specimen) commit(t *testing.T, c fsm.Command) fsm.Outcome {
	t.Helper()
	outcome, err := n.Submit(t.Context(), c)
	testkit.NoError(t, err)
	testkit.NoError(t, n.Barrier(t.Context()))
	return outcome
}

func aWriteIsInTheStateAfterABarrier(t *testing.T, n specimen) {
	outcome := n.commit(t, put("written", time.Hour))
	if state := n.State().Period(key("written")).State; outcome.Code != fsm.Created || state != fsm.Active {
		t.Errorf("the outcome is %v, and the session is %v", outcome.Code, state)
	}
}

func aRevocationIsNews(t *testing.T, n specimen) {
	news := n.News()
	n.commit(t, revoke("news"))
	select {
	case <-news:
	case <-time.After(testkit.Patience):
		t.Error("the channel is still open")
	}
}

func completeIsAsOfTheLastEntryEvenDuringRevocations(t *testing.T, n specimen) {
	for i := range 20 {
		var outcome fsm.Outcome
		answered := make(chan error, 1)
		go func() {
			var err error
			outcome, err = n.Submit(t.Context(), revoke(fmt.Sprint("busy", i)))
			answered <- err
		}()
		for done := false; !done; time.Sleep(2 * time.Millisecond) {
			done = len(answered) > 0
			wasReady := n.Ready() == nil
			asOf, complete := n.Complete()
			if last := n.State().Now(); asOf > last {
				t.Fatalf("complete as of %d, which is after the last entry, at %d", asOf, last)
			}
			if !complete && wasReady && n.Ready() == nil {
				t.Fatal("a ready node is not complete")
			}
		}
		testkit.NoError(t, errors.Join(<-answered, n.Barrier(t.Context())))
		if asOf, _ := n.Complete(); asOf < outcome.Now {
			t.Fatalf("complete as of %d, which is before the revocation, at %d", asOf, outcome.Now)
		}
	}
}

func timePassesWithoutWrites(t *testing.T, n specimen) {
	deadline := n.commit(t, put("brief", 50*time.Millisecond)).Period.Deadline
	testkit.Eventually(t, func() error {
		asOf, complete := n.Complete()
		if state := n.State().Period(key("brief")).State; !complete || asOf < deadline || state != fsm.Expired {
			return fmt.Errorf("complete is %v as of %d, and a session that ends at %d is %v", complete, asOf, deadline, state)
		}
		return nil
	})
}

func withoutAQuorumNothingIsWrittenOrProved(t *testing.T, n specimen) {
	n.setCutOff(true)
	testkit.Eventually(t, func() error {
		if n.Ready() == nil {
			return errors.New("the node is still ready")
		}
		return nil
	})
	stoppedAt, _ := n.Complete()
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, submitErr := n.Submit(ctx, put("lost", time.Hour))
	for call, err := range map[string]error{"Submit": submitErr, "Barrier": n.Barrier(ctx)} {
		if !errors.Is(err, clusterapi.ErrUnavailable) {
			t.Errorf("%s returned %v", call, err)
		}
	}
	if err := n.Ready(); err == nil || errors.Is(err, clusterapi.ErrUnavailable) {
		t.Errorf("Ready returned %v, want a plain reason", err)
	}
	if asOf, complete := n.Complete(); complete || asOf != stoppedAt {
		t.Errorf("complete is %v as of %d; want false as of %d", complete, asOf, stoppedAt)
	}

	n.setCutOff(false)
	testkit.NoError(t, n.Barrier(t.Context()))
	if asOf, complete := n.Complete(); !complete || asOf < stoppedAt || n.State().Period(key("lost")).State != fsm.Unknown {
		t.Errorf("with its quorum back, complete is %v as of %d, and the refused write is %v", complete, asOf, n.State().Period(key("lost")).State)
	}
}

package cluster

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// waits reports whether a request is still waiting after a while. If it is not,
// it must have failed as "not done".
func waits(t *testing.T, ctx context.Context, request func(context.Context) error) bool {
	t.Helper()
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	err := request(ctx)
	if ctx.Err() == nil {
		wantError(t, err, clusterapi.ErrUnavailable)
	}
	return ctx.Err() != nil
}

func TestANodeLongWithoutALeaderSaysSoAtOnce(t *testing.T) {
	c := startCluster(t, 2)
	n, other := c.nodes[0], c.nodes[1]
	other.crash()
	eventually(t, "the leader is lost", func() error { return check(!n.Stats().HasLeader && n.Ready() != nil, "it is not") })
	read := func(ctx context.Context) error { _, _, err := n.Check(ctx, key("s"), 0); return err }
	if lost := n.leadership.current().since; !waits(t, t.Context(), read) && time.Since(lost) < clusterapi.RequestLimit {
		t.Fatal("a check did not wait for an election")
	}

	eventually(t, "checks fail at once", func() error { return check(!waits(t, t.Context(), read), "they wait") })
	if outcome, err := n.Revoke(t.Context(), revoke("gone")); err != nil || outcome.Code != fsm.Journalled {
		t.Fatalf("a revocation gave %v, %v", outcome.Code, err)
	}
	for name, request := range map[string]func(context.Context) error{
		"a write":  func(ctx context.Context) error { _, err := n.Submit(ctx, put("s")); return err },
		"a query":  n.Sync,
		"an order": func(ctx context.Context) error { return n.TransferLeadership(ctx, "") },
	} {
		if waits(t, t.Context(), request) {
			t.Errorf("%s waits", name)
		}
	}
	if !waits(t, clusterapi.WithFullWait(t.Context()), read) {
		t.Error("a check that asked for its full time did not get it")
	}

	if warnings := n.Status(t.Context()).Warnings; !strings.Contains(fmt.Sprint(warnings), "start or reconnect b") {
		t.Errorf("the warnings are %q", warnings)
	}

	c.start(other)
	eventually(t, "there is a leader", func() error { return check(n.Stats().HasLeader, "there is none") })
	n.must(t, fsm.Created, put("s"))
}

func TestANodeThatHearsItsLeaderButCannotCallItSaysSoAtOnce(t *testing.T) {
	_, leader, followers := startWithReplicas(t, 1)
	leader.link.cut(true)
	read := func(ctx context.Context) error { _, _, err := followers[0].Check(ctx, key("s"), 0); return err }
	eventually(t, "checks fail at once", func() error {
		return check(followers[0].Ready() != nil && !waits(t, t.Context(), read), "they wait")
	})
	if !followers[0].Stats().HasLeader {
		t.Fatal("the node lost its leader, so this test shows nothing")
	}
}

package cluster

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestAFullNodeStillRevokesAndTakesOneBackup(t *testing.T) {
	n := startCluster(t, 1, func(cfg *Config) { cfg.MaxMemory = 48 << 20 }).nodes[0]
	for i := 0; !n.memory.full(); i++ {
		large := put(fmt.Sprint(i))
		large.UserAgent = fmt.Sprint(i, strings.Repeat("x", 100<<10))
		n.must(t, fsm.Created, large)
	}
	_, err := n.Submit(t.Context(), put("more"))
	wantError(t, err, clusterapi.ErrUnavailable)
	n.must(t, fsm.OK, revoke("0"))
	n.must(t, fsm.Created, fsm.Revoke{Key: key("unknown"), Tombstone: 60_000})

	from, to := io.Pipe()
	go func() { to.CloseWithError(n.Backup(t.Context(), to)) }()
	_, err = from.Read(make([]byte, 1))
	testkit.NoError(t, err)
	wantError(t, n.Backup(t.Context(), io.Discard), clusterapi.ErrUnavailable)
	_, err = io.Copy(io.Discard, from)
	testkit.NoError(t, err)
	testkit.NoError(t, n.Backup(t.Context(), io.Discard))
}

func TestProvidersLogoutsCannotBePurgedAsARealm(t *testing.T) {
	n := startCluster(t, 1).nodes[0]
	wantError(t, n.RequireRemoved(t.Context(), fsm.LogoutRealm), clusterapi.ErrRefused)
	testkit.NoError(t, n.RequireRemoved(t.Context(), "gone"))
}

func TestACeilingIsForgottenUnderALeaderThatCannotUpdateIt(t *testing.T) {
	g := &memoryGuard{own: peer.MemberMemory{ID: "b", Ceiling: 2 << 30}}
	small := peer.MemberMemory{ID: "c", Ceiling: 64 << 20}
	if g.noteReceipt("c", &peer.Receipt{Smallest: small}); g.tightest() != small {
		t.Fatalf("the tightest is %+v", g.tightest())
	}
	if g.noteReceipt("a", &peer.Receipt{}); g.tightest() != g.own {
		t.Errorf("under a leader of format 1 the tightest is %+v", g.tightest())
	}
}

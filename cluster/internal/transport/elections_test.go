package transport

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/consensus"
	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// voter is Raft on a real directory and network. Its own election timer never
// fires, so every election in these tests is one that was called.
type voter struct {
	*Transport
	raft    *raft.Raft
	network *peer.Network
}

// startVoter starts a node whose log has one entry for each configuration, such as "a b c".
func startVoter(t *testing.T, addresses *sync.Map, id string, configurations ...string) voter {
	quiet := hclog.NewNullLogger()
	dir, err := store.Open(store.Config{Path: t.TempDir(), Fatal: func(err error) { t.Error(err) }, Logger: quiet})
	testkit.NoError(t, err)
	for i, ids := range configurations {
		members := raft.EncodeConfiguration(consensus.AllVoters(strings.Fields(ids)))
		testkit.NoError(t, dir.Log.StoreLog(&raft.Log{Index: uint64(i + 1), Term: 1, Type: raft.LogConfiguration, Data: members}))
	}
	testkit.NoError(t, dir.Stable.SetUint64([]byte("CurrentTerm"), 1))
	var v voter
	v.network, err = peer.Listen(peer.Config{
		Listen: testkit.ReservePorts(t).Next(), Node: id, Cluster: "c", Seeds: [][]byte{bytes.Repeat([]byte{1}, 32)},
		DialTimeout: time.Minute, Logger: slog.New(slog.DiscardHandler),
		Resolve: func(node string) (string, bool) {
			addr, ok := addresses.Load(node)
			return fmt.Sprint(addr), ok
		},
	})
	testkit.NoError(t, err)
	addresses.Store(id, v.network.Addr())
	v.Transport = New(t.Context(), Config{
		Self: id, Network: v.network, Log: dir.Log, Snapshots: dir.Snapshots, Logger: quiet,
		DiskStalled: dir.Disk.Stalled, Installs: func() uint64 { return 0 },
		ElectionTimeout: 5 * time.Second, DialTimeout: time.Minute, CallTimeout: time.Minute,
	})
	cfg := raft.DefaultConfig()
	cfg.LocalID, cfg.Logger = raft.ServerID(id), quiet
	cfg.HeartbeatTimeout, cfg.ElectionTimeout, cfg.LeaderLeaseTimeout = time.Hour, time.Hour, time.Hour
	v.raft, err = raft.NewRaft(cfg, &raft.MockFSM{}, dir.Log, dir.Stable, dir.Snapshots, v.Transport)
	testkit.NoError(t, err)
	v.Attach(v.raft)
	v.network.Serve(map[peer.Protocol]peer.Handler{peer.Raft: v.Serve})
	t.Cleanup(func() {
		v.kill()
		dir.Close()
	})
	return v
}

func (v voter) kill() {
	v.stream.stop()
	v.network.Close()
	_ = v.raft.Shutdown().Error()
}

// awaitLeader returns once all the voters follow one node other than former.
func awaitLeader(t *testing.T, former string, voters ...voter) {
	t.Helper()
	testkit.Eventually(t, func() error {
		for _, v := range voters {
			if leader := leaderOf(v.raft); leader == "" || leader == former || leader != leaderOf(voters[0].raft) {
				return fmt.Errorf("node %s follows %q", v.cfg.Self, leader)
			}
		}
		return nil
	})
}

func startLedByA(t *testing.T) (a, b, c voter) {
	t.Parallel()
	var addresses sync.Map
	a, b, c = startVoter(t, &addresses, "a", "a b c"), startVoter(t, &addresses, "b", "a b c"), startVoter(t, &addresses, "c", "a b c")
	a.standForElection()
	awaitLeader(t, "", a, b, c)
	return a, b, c
}

func TestVotersReplaceALeaderWhosePortCloses(t *testing.T) {
	a, b, c := startLedByA(t)
	var watchers sync.WaitGroup
	t.Cleanup(watchers.Wait)
	for _, v := range []voter{b, c} {
		watchers.Go(func() { v.ReplaceDeadLeaders(t.Context()) })
	}
	a.kill()
	awaitLeader(t, "a", b, c)
}

func TestOnlyAVoterThatCanWinStandsAgainstALeader(t *testing.T) {
	a, b, c := startLedByA(t)
	if b.winsPreVote(t.Context(), b.raft, "a") {
		t.Fatal("a voter would stand against a leader that the other still hears")
	}

	b.network.Close() // it misses an entry
	testkit.NoError(t, a.raft.Apply(nil, 0).Error())
	a.kill()
	testkit.Eventually(t, func() error {
		if time.Since(c.raft.LastContact()) < c.deadAfter() {
			return errors.New("the leader has just been heard")
		}
		return nil
	})
	if c.winsPreVote(t.Context(), c.raft, "a") {
		t.Fatal("a voter would stand without a quorum")
	}
}

func TestAVoterThatLacksAnEntryDoesNotStand(t *testing.T) {
	t.Parallel()
	var addresses sync.Map
	behind, ahead := startVoter(t, &addresses, "b", "a b c"), startVoter(t, &addresses, "c", "a b c", "a b c")
	if behind.winsPreVote(t.Context(), behind.raft, "a") || !ahead.winsPreVote(t.Context(), ahead.raft, "a") {
		t.Fatal("the pre-vote did not go to the longer log alone")
	}
}

// While c was down, d was added and a removed. Then b failed.
func TestAVoterVotesForOneThatJoinedInItsAbsence(t *testing.T) {
	t.Parallel()
	var addresses sync.Map
	c, d := startVoter(t, &addresses, "c", "a b c"), startVoter(t, &addresses, "d", "a b c", "a b c d", "b c d")
	if !d.winsPreVote(t.Context(), d.raft, "b") {
		t.Fatal("the pre-vote was refused")
	}
	d.standForElection()
	awaitLeader(t, "", c, d)
}

func TestARemovedNodeDisturbsNobody(t *testing.T) {
	t.Parallel()
	var addresses sync.Map
	removed, c := startVoter(t, &addresses, "a", "a b c"), startVoter(t, &addresses, "c", "a b c", "b c")
	header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte("a"), Addr: []byte("a")}
	var resp raft.RequestVoteResponse
	testkit.NoError(t, removed.RequestVote("c", "c", &raft.RequestVoteRequest{RPCHeader: header, Term: 9, LastLogIndex: 1, LastLogTerm: 1}, &resp))
	if resp.Granted || c.raft.CurrentTerm() != 1 {
		t.Fatalf("granted is %t, and the term %d", resp.Granted, c.raft.CurrentTerm())
	}
}

package store

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

func open(t *testing.T, path string) *Dir {
	t.Helper()
	d, err := Open(config(path))
	testkit.NoError(t, err)
	t.Cleanup(func() { d.Close() })
	return d
}

func restart(t *testing.T, d *Dir) *Dir {
	t.Helper()
	testkit.NoError(t, d.Close())
	return open(t, d.Path)
}

func raftConfig() *raft.Config {
	cfg := raft.DefaultConfig()
	cfg.LocalID, cfg.Logger, cfg.HeartbeatTimeout, cfg.ElectionTimeout = "v", hclog.NewNullLogger(), time.Hour, time.Hour
	return cfg
}

// startVoter runs Raft on d. The result asks it for its vote, for a candidate
// whose log ends with the given index in term 2.
func startVoter(t *testing.T, d *Dir) func(candidate string, term, lastIndex uint64) bool {
	_, own := raft.NewInmemTransport("v")
	_, theirs := raft.NewInmemTransport("candidates")
	theirs.Connect("v", own)
	r, err := raft.NewRaft(raftConfig(), &raft.MockFSM{}, d.Log, d.Stable, d.Snapshots, own)
	testkit.NoError(t, err)
	t.Cleanup(func() { _ = r.Shutdown().Error() })
	return func(candidate string, term, lastIndex uint64) bool {
		header := raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(candidate), Addr: []byte(candidate)}
		var resp raft.RequestVoteResponse
		testkit.Eventually(t, func() error { // the transport gives up after half a second
			return theirs.RequestVote("v", "v", &raft.RequestVoteRequest{RPCHeader: header, Term: term, LastLogIndex: lastIndex, LastLogTerm: 2}, &resp)
		})
		return resp.Granted
	}
}

// The voter voted for x in term 2, and crashes while it votes for y in term 3.
func TestACrashInMidVoteElectsNoStaleCandidate(t *testing.T) {
	onBothLogs(t, func(t *testing.T, engine string) {
		voteTerm := []byte(voteTermKey)
		for name, crash := range map[string]func(*Stable) error{
			"in this release":     func(s *Stable) error { return s.SetUint64(voteTerm, 3) },
			"in an older release": func(s *Stable) error { return s.db.SetUint64(voteTerm, 3) },
		} {
			d := open(t, sample(t, engine))
			s := d.Stable
			testkit.NoError(t, errors.Join(s.SetUint64(voteTerm, 2), s.Set([]byte(voteCandidateKey), []byte("x")), s.SetUint64([]byte(currentTermKey), 3), crash(s)))
			ask := startVoter(t, restart(t, d))
			if ask("x", 3, sampleEntries-1) {
				t.Errorf("after a crash %s, a candidate that lacks an entry got the vote", name)
			}
			first, repeat, rival := ask("y", 4, sampleEntries), ask("y", 4, sampleEntries), ask("x", 4, sampleEntries)
			if !first || !repeat || rival {
				t.Errorf("after a crash %s, the next term's vote did not go to its first candidate alone", name)
			}
		}
	})
}

// An older release reads the two keys as they are, so they must never be torn.
func TestAVotesTermReachesTheDiskLast(t *testing.T) {
	onBothLogs(t, func(t *testing.T, engine string) {
		d := open(t, sample(t, engine))
		want := func(term uint64, candidate string) {
			t.Helper()
			gotTerm, _ := d.Stable.db.GetUint64([]byte(voteTermKey))
			if got, _ := d.Stable.db.Get([]byte(voteCandidateKey)); gotTerm != term || string(got) != candidate {
				t.Fatalf("the disk has a vote for %q in term %d; want %q in %d", got, gotTerm, candidate, term)
			}
		}
		testkit.NoError(t, d.Stable.SetUint64([]byte(voteTermKey), 3))
		want(0, "")
		testkit.NoError(t, d.Stable.Set([]byte(voteCandidateKey), []byte("y")))
		want(3, "y")
		if startVoter(t, restart(t, d))("x", 3, sampleEntries) {
			t.Fatal("after a restart the node voted twice in one term")
		}
	})
}

func TestAFounderThatCrashedBeforeItsFirstEntryStartsOver(t *testing.T) {
	onBothLogs(t, func(t *testing.T, engine string) {
		d := fresh(t, engine)
		testkit.NoError(t, d.Stable.SetUint64([]byte(currentTermKey), 1))
		d = restart(t, d)
		members := raft.Configuration{Servers: []raft.Server{{ID: "v", Address: "v"}}}
		testkit.NoError(t, raft.BootstrapCluster(raftConfig(), d.Log, d.Stable, d.Snapshots, nil, members))
		if term, err := restart(t, d).Stable.GetUint64([]byte(currentTermKey)); term != 1 {
			t.Fatalf("a whole bootstrap was left with term %d, %v", term, err)
		}
	})
}

// failsLate is a snapshot store whose sinks fail after they have done their work.
type failsLate struct{ raft.SnapshotStore }

type failsLateSink struct{ raft.SnapshotSink }

func (s failsLate) Create(v raft.SnapshotVersion, index, term uint64, c raft.Configuration, at uint64, t raft.Transport) (raft.SnapshotSink, error) {
	sink, err := s.SnapshotStore.Create(v, index, term, c, at, t)
	return failsLateSink{sink}, err
}

func (s failsLateSink) Close() error  { return errors.Join(s.SnapshotSink.Close(), os.ErrPermission) }
func (s failsLateSink) Cancel() error { return errors.New("the disk is full") }

func TestAFailedSnapshotLeavesNothingBehind(t *testing.T) {
	d := fresh(t, Bolt)
	d.Snapshots.SnapshotStore = failsLate{d.Snapshots.SnapshotStore}
	for name, end := range map[string]func(raft.SnapshotSink) error{"Close": raft.SnapshotSink.Close, "Cancel": raft.SnapshotSink.Cancel} {
		sink, err := d.Snapshots.Create(raft.SnapshotVersionMax, 5, 2, raft.Configuration{}, 0, nil)
		testkit.NoError(t, err)
		_ = end(sink)
		if left, err := os.ReadDir(d.file(snapshotsDir)); err != nil || len(left) > 0 {
			t.Fatalf("a failed %s left %v, %v", name, left, err)
		}
	}
}

// FORMAT is written before a node can join a cluster, so a member without it is not new.
func TestAMemberThatLostItsJournalIsDamagedEvenWithoutItsFormat(t *testing.T) {
	onBothLogs(t, func(t *testing.T, engine string) {
		path := sample(t, engine)
		testkit.NoError(t, errors.Join(os.Remove(filepath.Join(path, formatFile)), os.Remove(filepath.Join(path, journalFile))))
		for range 2 {
			if err := readSample(path); err == nil || !strings.Contains(err.Error(), "is damaged") {
				t.Fatalf("got %v", err)
			}
		}
	})
}

package cluster

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/cluster/internal/peer"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestAnOfflineBackupAppliesEveryKindOfJournalEntry(t *testing.T) {
	n := startCluster(t, 1).nodes[0]
	var created fsm.Time
	for _, id := range []string{"by-id", "by-era", "by-subject", "spared", "other"} {
		c := put(id)
		c.Subject, c.Era = "subject of "+id, "era of "+id
		n.must(t, fsm.Created, c)
		created = n.State().Period(fsm.Key{Realm: "default", ID: id}).CreatedAt
	}
	n.stop()
	n.editDir(t, func(dir *store.Dir) {
		testkit.NoError(t, dir.Journal.Add(
			store.Pending{Realm: "default", ID: "by-id", At: created},
			store.Pending{Realm: "default", ID: "late", Tombstone: 60_000, At: created},
			store.Pending{Realm: "default", Era: "era of by-era", At: created},
			store.Pending{Realm: "default", Subject: "subject of by-subject", Before: created + 1, At: created},
			store.Pending{Realm: "default", Subject: "subject of spared", Before: 1, At: created},
		))
	})
	var backup bytes.Buffer
	found, err := BackupOffline(n.cfg, &backup)
	if err != nil || len(found.Journal) != 5 {
		t.Fatalf("%+v, %v", found, err)
	}
	m := fsm.New()
	testkit.NoError(t, m.Restore(&backup))
	for id, want := range map[string]fsm.State{
		"by-id": fsm.Revoked, "late": fsm.Revoked, "by-era": fsm.Revoked, "by-subject": fsm.Revoked, "spared": fsm.Active, "other": fsm.Active,
	} {
		if got := m.Period(fsm.Key{Realm: "default", ID: id}).State; got != want {
			t.Errorf("%s is %s, want %s", id, got, want)
		}
	}
}

func TestAnOfflineBackupFinishesALargeBulkRevocation(t *testing.T) {
	w := &offlineWriter{machine: fsm.New()}
	w.machine.NewEpoch(1000)
	batch := &fsm.Batch{Node: "a", Boot: 1, Seq: 1}
	for i := range 30_000 {
		c := put(fmt.Sprint(i))
		c.Subject = "alice"
		batch.Commands = append(batch.Commands, c)
	}
	w.apply(batch)
	testkit.NoError(t, w.revoke([]store.Pending{{Realm: "default", Subject: "alice"}}))
	if counts := w.machine.Counts(); counts.Active != 0 || counts.Revoked != len(batch.Commands) {
		t.Errorf("%+v", counts)
	}
}

func TestAnOfflineBackupFollowsARevokedLoginIntoItsReplacement(t *testing.T) {
	const replacedAt = 1000
	for receivedAt, want := range map[fsm.Time]fsm.State{replacedAt - 1: fsm.Revoked, replacedAt + 1: fsm.Active} {
		w := &offlineWriter{machine: fsm.New()}
		w.machine.Apply(1, fsm.Entry{Stamp: replacedAt, Format: fsm.FormatVersion})
		old, next := put("old"), put("next")
		old.Subject, old.Token = "alice", &fsm.NewToken{Family: fsm.Digest{1}, Secret: fsm.Digest{1}}
		next.Subject, next.Token = "alice", &fsm.NewToken{Family: fsm.Digest{2}, Secret: fsm.Digest{2}}
		replace := fsm.Replace{OldID: "old", Family: old.Token.Family, Secret: old.Token.Secret, New: next}
		w.apply(&fsm.Batch{Node: "a", Boot: 1, Seq: 1, Commands: []fsm.Command{old, replace}})
		testkit.NoError(t, w.revoke([]store.Pending{{Realm: "default", ID: "old", At: receivedAt}}))
		if got := w.machine.Period(key("next")).State; got != want {
			t.Errorf("with the revocation received at %d the replacement is %s, want %s", receivedAt, got, want)
		}
	}
}

func TestWhichSurvivorsObjectToARecovery(t *testing.T) {
	own := clusterapi.Position{Term: 3, Index: 100}
	for name, c := range map[string]struct {
		says peer.Introduction
		err  error
		want string
	}{
		"equal":                   {says: peer.Introduction{Cluster: "old", LastTerm: 3, LastIndex: 100}},
		"longer in an older term": {says: peer.Introduction{Cluster: "old", LastTerm: 2, LastIndex: 900}},
		"empty":                   {says: peer.Introduction{}},
		"down":                    {err: peer.ErrNotSent},
		"longer":                  {says: peer.Introduction{Cluster: "old", LastTerm: 3, LastIndex: 101}, want: "has more"},
		"shorter in a later term": {says: peer.Introduction{Cluster: "old", LastTerm: 4, LastIndex: 90}, want: "has more"},
		"withdrawn and longer":    {says: peer.Introduction{Cluster: "old", LastTerm: 3, LastIndex: 101, Withdrawn: true}, want: "has more"},
		"withdrawn from another":  {says: peer.Introduction{Cluster: "new", LastTerm: 9, LastIndex: 900, Withdrawn: true}},
		"serving":                 {says: peer.Introduction{Cluster: "old", LastTerm: 3, LastIndex: 100, Serving: true}, want: "has a quorum"},
		"recovered":               {says: peer.Introduction{Cluster: "new", LastTerm: 1, LastIndex: 1}, want: "recovered already"},
		"an older release":        {err: peer.ErrOlderRelease, want: "does not say"},
	} {
		if got := compareSurvivor("b", c.says, c.err, "old", own).Objection; (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s: %q, want %q", name, got, c.want)
		}
	}
}

func TestWhichMembersAreUnsettled(t *testing.T) {
	voter, replica := fsm.Member{Role: clusterapi.RoleVoter}, fsm.Member{Role: clusterapi.RoleReplica, Pinned: true}
	configured := peer.Report{Role: clusterapi.RoleVoter}
	for _, c := range []struct {
		votes    bool
		recorded fsm.Member
		report   peer.Report
		want     string
	}{
		{true, voter, configured, ""},
		{false, replica, configured, ""},
		{false, fsm.Member{}, configured, "node b has no vote yet"},
		{false, voter, peer.Report{}, "node b has no vote yet"},
		{true, replica, configured, "node b is to give up its vote"},
		{true, fsm.Member{Removed: true}, configured, "node b is being removed"},
		{true, voter, peer.Report{Stopping: true}, "node b is stopping"},
	} {
		if got := comingChange("b", c.votes, c.recorded, c.report); got != c.want {
			t.Errorf("%+v gives %q", c, got)
		}
	}
}

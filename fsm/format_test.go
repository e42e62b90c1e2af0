package fsm_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/dsm-cluster/dsm/fsm"
)

// sampleBatch has the commands on sessions, tickets and members, with every field set.
func sampleBatch() *fsm.Batch {
	why := fsm.Attribution{By: "soc", Via: "console", Reason: "leak"}
	sel := fsm.Selector{Realm: realm, ID: "c", Subject: "bob", Era: "e", IssuedBy: "web", CreatedFrom: 1, CreatedTo: start + 1}
	return &fsm.Batch{Node: "node", Boot: 2, Seq: 4, Floor: 3, Lease: 2 * second, Release: true, Commands: []fsm.Command{
		fsm.Put{
			Key: key("a"), MayCreate: true, MayUpdate: true, IfNoneMatch: true, Given: fsm.FieldEra | fsm.FieldScopes,
			CreatedAt: start, MandatoryExpiry: start.Add(hour), MaxLifetime: hour, LifetimeLimit: 2 * hour, InactivityWindow: minute,
			Details: fsm.Details{
				Era: "e", IssuedBy: "web", Client: "login", Source: "api", Policy: "bank",
				Scopes: []string{"read", "write"}, UserAgent: "phone", IPAddress: "192.0.2.1",
			},
			Cap: fsm.Cap{Max: 2, Deny: true},
			Token: &fsm.NewToken{Family: digestOf("f"), Secret: digestOf("1"), Terms: fsm.Terms{
				Algorithm: "sha256", TokenTTL: 10 * minute, RefreshWindow: 20 * minute, Rotate: true,
				ReuseGrace: second, ReplayInGrace: true, BindUserAgent: true, BindIPAddress: true,
				AccessTTL: minute, AccessAudience: "api", AccessAlgorithm: "ES256",
			}},
		},
		fsm.Bind{
			Key: key("a"), Family: digestOf("f"), Secret: digestOf("1"), NewFamily: digestOf("g"), NewSecret: digestOf("2"),
			Subject: "ann", Scopes: []string{"pay"}, SetScopes: true, Client: "login", Cap: fsm.Cap{Max: 1},
		},
		fsm.Refresh{
			Key: key("a"), Family: digestOf("g"), Secret: digestOf("2"), Next: digestOf("3"), Sealed: "sealed",
			IdempotencyKey: digestOf("k"), Client: "login", UserAgent: "phone", IPAddress: "192.0.2.1",
		},
		create("c", "bob", second),
		fsm.Touch{Key: key("a")},
		fsm.TouchMany{Realm: realm, IDs: []string{"a", "b"}, Report: true},
		fsm.Revoke{Key: key("b"), Attribution: why, Tombstone: hour},
		fsm.StartBulk{Job: digestOf("job"), Selector: sel, Except: []string{"x"}, Attribution: why},
		fsm.FinishBulk{Job: digestOf("job"), Selector: sel},
		fsm.Purge{Before: start},
		fsm.SetMember{Member: fsm.Member{ID: "1", Name: "a", Region: "eu", Role: "voter", Pinned: true, Removed: true}},
		fsm.CreateTicket{Realm: realm, Digest: digestOf("t"), Purpose: "reset", Subject: "eve", TTL: hour, RevokeSessions: true},
		fsm.RedeemTicket{Realm: realm, Digest: digestOf("t"), Purpose: "reset", RevokeSubject: "eve", Attribution: why},
	}}
}

func sampleEntry(tb testing.TB) []byte {
	data, err := sampleBatch().AppendBinary(nil)
	if err != nil {
		tb.Fatal(err)
	}
	return fsm.EncodeEntry(start, 7, hour, data)
}

func sampleMachine(tb testing.TB) (*driver, []fsm.Outcome) {
	d := newDriver(tb)
	outcomes := d.send(sampleBatch()).Outcomes
	d.now = d.now.Add(second)
	d.drain()
	return d, outcomes
}

// The golden files are what released nodes have on disk. A change that breaks
// these tests needs a new FormatVersion, and new files beside the old ones.

func TestEntryFormat(t *testing.T) {
	stored := golden(t, "testdata/v1.entry", sampleEntry(t))
	if !bytes.Equal(stored, sampleEntry(t)) {
		t.Error("the encoding has changed")
	}
	got, err := fsm.DecodeEntry(stored)
	if want := (fsm.Entry{Stamp: start, Term: 7, Retention: hour, Batch: sampleBatch()}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("DecodeEntry = %+v, %v", got, err)
	}
	stored[0] = fsm.FormatVersion + 1
	if _, err := fsm.DecodeEntry(stored); !errors.Is(err, fsm.ErrNewerFormat) {
		t.Errorf("a later version gave %v", err)
	}
}

func TestOutcomeFormat(t *testing.T) {
	_, want := sampleMachine(t)
	want = append(slices.Clone(want), fsm.Outcome{Code: fsm.Mismatch, Differs: fsm.FieldScopes, Version: 9})
	stored := golden(t, "testdata/v1.outcomes", fsm.EncodeOutcomes(want))
	if !bytes.Equal(stored, fsm.EncodeOutcomes(want)) {
		t.Error("the encoding has changed")
	}
	if got, err := fsm.DecodeOutcomes(stored); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("DecodeOutcomes = %+v, %v; want %+v", got, err, want)
	}
}

func TestSnapshotFormat(t *testing.T) {
	d, _ := sampleMachine(t)
	stored := golden(t, "testdata/v1.snapshot", snapshotOf(t, d.Machine))
	if !bytes.Equal(stored, snapshotOf(t, d.Machine)) {
		t.Error("the encoding has changed")
	}
	m := fsm.New()
	if err := errors.Join(fsm.VerifySnapshot(bytes.NewReader(stored)), m.Restore(bytes.NewReader(stored))); err != nil {
		t.Fatal(err)
	}
	for _, id := range []string{"a", "b", "c"} {
		if got, want := m.Record(key(id)), d.Record(key(id)); got.State == fsm.Unknown || !reflect.DeepEqual(got, want) {
			t.Errorf("restored %+v, want %+v", got, want)
		}
	}
	if m.Index() != d.Index() || m.Ticket(realm, digestOf("t")).State != fsm.Revoked {
		t.Errorf("restored index %d and ticket %+v", m.Index(), m.Ticket(realm, digestOf("t")))
	}
}

func TestDamagedSnapshotChangesNothing(t *testing.T) {
	source, _ := sampleMachine(t)
	whole := snapshotOf(t, source.Machine)
	d := newDriver(t)
	d.do(create("kept", "", hour))
	before := d.Hash()
	refuse := func(what string, data []byte, want error) {
		t.Helper()
		if err := fsm.VerifySnapshot(bytes.NewReader(data)); !errors.Is(err, want) {
			t.Fatalf("%s: VerifySnapshot = %v, want %v", what, err, want)
		}
		if err := d.Restore(bytes.NewReader(data)); !errors.Is(err, want) || d.Hash() != before {
			t.Fatalf("%s: Restore = %v, want %v and no change", what, err, want)
		}
	}
	for i := range whole {
		refuse(fmt.Sprint("cut at ", i), whole[:i], fsm.ErrCorrupt)
		flipped := slices.Clone(whole)
		flipped[i] ^= 1 << (i % 8)
		refuse(fmt.Sprint("bit flipped at ", i), flipped, fsm.ErrCorrupt)
	}
	refuse("extra byte", append(whole, 0), fsm.ErrCorrupt)
	if err := d.Restore(io.MultiReader(bytes.NewReader(whole[:99]), iotest.ErrReader(io.ErrClosedPipe))); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("a failing reader gave %v", err)
	}
	newer := unframe(whole)
	newer[4] = fsm.FormatVersion + 1
	refuse("later version", reframe(newer), fsm.ErrNewerFormat)
}

func TestBackupRestoredIntoAnotherCluster(t *testing.T) {
	old, _ := sampleMachine(t)
	oldCursor := old.FeedHead(realm)
	target := newDriver(t)
	target.now = start.Add(10 * second)
	target.do(fsm.SetMember{Member: fsm.Member{ID: "new"}})
	targetCursor := target.FeedHead(realm)

	d := old.restored()
	d.AdoptCluster(target.Machine)
	if n := d.RevokeAll(fsm.Attribution{Reason: "restore"}); n != 1 || d.Record(key("a")).Revocation.Reason != "restore" {
		t.Errorf("RevokeAll = %d, leaving %+v", n, d.Record(key("a")))
	}
	if d.Index() != target.Index() || d.Now() != target.Now() ||
		!slices.Equal(d.Members(), target.Members()) || !slices.Equal(d.Senders(), target.Senders()) {
		t.Errorf("adopted index %d, clock %d, %+v, %+v", d.Index(), d.Now(), d.Members(), d.Senders())
	}
	for _, stale := range []fsm.Cursor{oldCursor, targetCursor} {
		if _, err := d.Feed(fsm.FeedQuery{Realm: realm, After: stale}); !errors.Is(err, fsm.ErrResync) {
			t.Errorf("cursor %s gave %v", stale, err)
		}
		if head := d.FeedHead("empty"); head.String() <= stale.String() {
			t.Errorf("new cursor %s does not sort after %s", head, stale)
		}
	}
}

func TestRevokeAllLetsNoTicketBeRedeemedAgain(t *testing.T) {
	d := newDriver(t)
	d.do(fsm.CreateTicket{Realm: realm, Digest: digestOf("t"), Purpose: "reset", Subject: "ann", TTL: hour})
	backup := d.restored()
	redeem := fsm.RedeemTicket{Realm: realm, Digest: digestOf("t"), Purpose: "reset"}
	first := d.do(redeem)
	backup.RevokeAll(fsm.Attribution{})
	if again := backup.do(redeem); first.Code != fsm.OK || again.Code != fsm.Ended {
		t.Errorf("redeeming gave %v, and after the restore %v", first.Code, again.Code)
	}
}

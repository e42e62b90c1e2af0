package fsm_test

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

// sampleBatch2 has each command that needs format 2, with every field of that
// format set, among commands that do not.
func sampleBatch2() *fsm.Batch {
	why := fsm.Attribution{By: "soc", Via: "console", Reason: "leak"}
	quota := fsm.Quota{Records: 1, Bytes: 1 << 20}
	visitor, stepUp := create("visitor", "", hour), create("step-up", "eve", hour)
	visitor.Given, visitor.CreatedAt = fsm.FieldCreatedAt, start-5
	visitor.Token, stepUp.Token = &fsm.NewToken{Family: digestOf("visitor")}, &fsm.NewToken{Family: digestOf("step-up")}
	return &fsm.Batch{Node: "node", Boot: 2, Seq: 5, Floor: 3, Lease: 2 * second, SeenVersion: 1, Commands: []fsm.Command{
		create("d", "dan", hour),
		fsm.Revoke{Key: key("d"), Attribution: why, Tombstone: hour, ReceivedAt: start},
		fsm.StartBulk{Job: digestOf("late"), Selector: fsm.Selector{Realm: realm, IssuedBy: "login"}, Attribution: why, ReceivedAt: start},
		fsm.Attempt{Number: 7, Deadline: start.Add(hour), Since: start, Command: create("tried", "", hour)},
		fsm.Attempt{Number: 8, Deadline: start.Add(hour), Command: create("unanswered", "", hour)},
		fsm.ClaimAttempt{Number: 7},
		visitor,
		fsm.Bind{Key: visitor.Key, Family: digestOf("visitor"), NewFamily: digestOf("bound"), Subject: "eve", Era: "sid"},
		fsm.Replace{OldID: visitor.ID, Family: digestOf("bound"), New: stepUp, Sealed: "sealed", IdempotencyKey: digestOf("key")},
		fsm.StartBulk{Job: digestOf("era"), Selector: fsm.Selector{Realm: realm, Era: "over", Policy: "web", LoginBefore: start}, CloseEra: hour},
		fsm.FinishBulk{Job: digestOf("era"), Selector: fsm.Selector{Realm: realm, Policy: "web"}},
		fsm.Erase{Realm: realm, Subject: "eve", Attribution: why},
		fsm.Erase{Realm: realm, Subject: "eve", Attribution: why, Resume: 1},
		fsm.ReportAttempts{Answered: []uint64{5, 6}, Unanswered: []uint64{8}},
		fsm.Put{Key: fsm.Key{Realm: "gone", ID: "a"}, MayCreate: true, MaxLifetime: hour, Quota: quota},
		fsm.CreateTicket{Realm: "gone", Digest: digestOf("over"), TTL: hour, Quota: quota},
		fsm.Bind{Key: key("d"), Subject: "dan", Quota: quota},
		fsm.PurgeRealm{Realm: "gone"},
		fsm.Replace{OldID: "0", ByLink: true, New: stepUp},
		fsm.WriteValues{Realm: realm, Lifetime: hour, Touch: true, Quota: fsm.Quota{Bytes: 1 << 20}, Steps: []fsm.ValueStep{
			{Op: fsm.ExpectValue, Key: valueKey("cart")},
			{Op: fsm.SetValue, Key: valueKey("cart"), Sealed: []byte("sealed"), Expiry: fsm.Expiry{Kind: fsm.ExpireIn, Millis: 5000}},
			{Op: fsm.SetValue, Key: valueKey("late"), Links: []fsm.Link{{Session: fsm.SessionRef{Slot: 9, CreatedAt: start, IDSum: 7}, Tag: 1 << 63}}},
		}},
		fsm.UseValues{Uses: []fsm.ValueUse{{Key: valueKey("cart"), Touch: true, Version: 2, Saw: start, After: start + 1, AskedAt: start + 2, Expires: start.Add(hour)}}},
	}}
}

func encodeBatch(tb testing.TB, b *fsm.Batch) []byte {
	tb.Helper()
	data, err := b.AppendBinary(nil)
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func sampleEntry2(tb testing.TB) []byte {
	return fsm.Entry{Stamp: start, Term: 7, Retention: hour, Format: 2}.Encode(encodeBatch(tb, sampleBatch2()))
}

// sampleMachine2 began in format 1. It has enough sessions to leave a bulk job behind.
func sampleMachine2(tb testing.TB) *driver {
	d, _ := sampleMachine(tb)
	d.each(130, func(i int) fsm.Command { return create(fmt.Sprint(i), "", hour) })
	d.format = 2
	d.send(sampleBatch2())
	d.do(create("shopper", "sam", hour))
	link := d.link("shopper", 1)
	d.set("old id", "sealed", link)
	d.set("new id", strings.Repeat("long", 1100), link)
	d.write(fsm.ValueStep{Op: fsm.DeleteValue, Key: valueKey("old id")})
	return d
}

func TestEntryFormat2(t *testing.T) {
	stored := golden(t, "testdata/v2.entry", sampleEntry2(t))
	if !bytes.Equal(stored, sampleEntry2(t)) {
		t.Error("the encoding has changed")
	}
	got, err := fsm.DecodeEntry(stored)
	if want := (fsm.Entry{Stamp: start, Term: 7, Retention: hour, Format: 2, Batch: sampleBatch2()}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("DecodeEntry = %+v, %v", got, err)
	}
}

func TestSnapshotFormat2(t *testing.T) {
	d := sampleMachine2(t)
	stored := golden(t, "testdata/v2.snapshot", snapshotOf(t, d.Machine))
	if !bytes.Equal(stored, snapshotOf(t, d.Machine)) {
		t.Error("the encoding has changed")
	}
	m := fsm.New()
	if err := errors.Join(fsm.VerifySnapshot(bytes.NewReader(stored)), m.Restore(bytes.NewReader(stored))); err != nil {
		t.Fatal(err)
	}
	_, _, hasJob := m.BulkProgress(digestOf("late"))
	if r := m.Record(key("d")); m.Format() != 2 || m.Hash() != d.Hash() || r.RevocationReceivedAt == 0 || !hasJob {
		t.Errorf("restored format %d, job %t and %+v", m.Format(), hasJob, r)
	}
}

func TestOneEntryRaisesTheFormatForGood(t *testing.T) {
	raised, _ := sampleMachine(t)
	left := raised.restored()
	raised.format = 2
	raised.send(nil)
	left.send(nil)
	if raised.Format() != 2 || left.Format() != 1 || raised.Hash() == left.Hash() {
		t.Errorf("the formats are %d and %d, and the hashes must differ", raised.Format(), left.Format())
	}
	raised.format = 1
	if raised.send(nil); raised.restored().Format() != 2 {
		t.Error("an entry lowered the format")
	}
	if left.AdoptCluster(raised.Machine); left.restored().Format() != 2 {
		t.Error("an older backup lowered the format")
	}
}

func TestNothingHidesInAnOlderFormat(t *testing.T) {
	batch := encodeBatch(t, sampleBatch2())
	if _, err := fsm.DecodeEntry(fsm.EncodeEntry(start, 1, 0, batch)); !errors.Is(err, fsm.ErrCorrupt) {
		t.Errorf("a batch of format 2 in an entry of format 1 gave %v", err)
	}
	batch[0] = 1
	if _, err := fsm.DecodeBatch(batch); !errors.Is(err, fsm.ErrCorrupt) {
		t.Errorf("a command of format 2 in a batch of format 1 gave %v", err)
	}
}

func TestEncodedCommandsMakeTheSameBatch(t *testing.T) {
	for i, b := range []*fsm.Batch{sampleBatch(), sampleBatch2()} {
		want, format := encodeBatch(t, b), 0
		size := len(encodeBatch(t, &fsm.Batch{Node: b.Node, Lease: b.Lease}))
		for i, c := range b.Commands {
			encoded := fsm.EncodeCommand(c)
			b.Commands[i], size, format = encoded, size+encoded.Size(), max(format, encoded.Format())
		}
		if got := encodeBatch(t, b); !bytes.Equal(got, want) || len(got) > size || format != i+1 {
			t.Errorf("format %d: got %d bytes of format %d, reckoned as %d, for %d", i+1, len(got), format, size, len(want))
		}
	}
}

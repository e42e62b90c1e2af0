package fsm_test

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"reflect"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

// Whatever decodes must survive a round trip, and be safe to apply.
func FuzzEntry(f *testing.F) {
	f.Add(sampleEntry(f))
	f.Add(sampleEntry2(f))
	f.Add(fsm.EncodeEntry(start, 1, 0, nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		entry, err := fsm.DecodeEntry(data)
		if err != nil {
			return
		}
		if entry.Batch != nil {
			encoded, _ := entry.Batch.AppendBinary(nil)
			if again, err := fsm.DecodeBatch(encoded); err != nil || !reflect.DeepEqual(again, entry.Batch) {
				t.Fatalf("round trip of %+v gave %+v, %v", entry.Batch, again, err)
			}
		}
		d := newDriver(t)
		d.Apply(1, entry)
		exercise(d)
	})
}

func FuzzOutcomes(f *testing.F) {
	_, outcomes := sampleMachine(f)
	f.Add(fsm.EncodeOutcomes(outcomes))
	f.Fuzz(func(t *testing.T, data []byte) {
		outcomes, err := fsm.DecodeOutcomes(data)
		if err != nil {
			return
		}
		if again, err := fsm.DecodeOutcomes(fsm.EncodeOutcomes(outcomes)); err != nil || !reflect.DeepEqual(again, outcomes) {
			t.Fatalf("round trip of %+v gave %+v, %v", outcomes, again, err)
		}
	})
}

// The input lacks checksums, which would stop nearly every mutation at the door.
func FuzzRestore(f *testing.F) {
	sample, _ := sampleMachine(f)
	f.Add(unframe(snapshotOf(f, sample.Machine)))
	f.Add(unframe(snapshotOf(f, sampleMachine2(f).Machine)))
	f.Add(unframe(snapshotOf(f, fsm.New())))
	f.Fuzz(func(t *testing.T, data []byte) {
		if d := newDriver(t); d.Restore(bytes.NewReader(reframe(data))) == nil {
			exercise(d)
		}
	})
}

func FuzzParseCursor(f *testing.F) {
	f.Add(fsm.Cursor{Epoch: start, Position: 42}.String())
	f.Add("-1-2")
	f.Add("01A3185C5000-000000000000002A ")
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := fsm.ParseCursor(text); err == nil && text != "" && c.String() != text {
			t.Fatalf("%q parsed as %s", text, c)
		}
	})
}

// exercise reads, changes, expires and purges what d holds, and requires that its
// snapshot restores to the same state.
func exercise(d *driver) {
	d.Records(fsm.Query{Selector: fsm.Selector{Realm: realm}}, 0, 100)
	d.send(sampleBatch())
	wholeFeed(d, realm, 100)
	if d.restored().Hash() != d.Hash() {
		d.tb.Fatal("a snapshot restored to another state")
	}
	d.now, d.retention = d.now.Add(1000*hour), 1
	d.drain()
}

const snapshotMagic = "DSM snapshot\n"

// unframe strips the magic and the checksums from a snapshot.
func unframe(snapshot []byte) (bare []byte) {
	for rest := snapshot[len(snapshotMagic):]; len(rest) > 0; {
		n := 4 + binary.BigEndian.Uint32(rest)
		bare, rest = append(bare, rest[:n]...), rest[n+4:]
	}
	return bare
}

// reframe reverses unframe, as far as the lengths make sense.
func reframe(bare []byte) []byte {
	snapshot, sum := []byte(snapshotMagic), uint32(0)
	for len(bare) >= 4 {
		n := min(4+int(binary.BigEndian.Uint32(bare)), len(bare))
		sum = crc32.Update(sum, crc32.MakeTable(crc32.Castagnoli), bare[:n])
		snapshot, bare = binary.BigEndian.AppendUint32(append(snapshot, bare[:n]...), sum), bare[n:]
	}
	return snapshot
}

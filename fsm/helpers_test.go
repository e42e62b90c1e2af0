package fsm_test

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"os"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

var rewrite = flag.Bool("rewrite", false, "rewrite the scripts' answers, and the golden files of the format that is not released yet")

const (
	second fsm.Duration = 1000
	minute              = 60 * second
	hour                = 60 * minute

	start fsm.Time = 1_800_000_000_000
	realm          = "default"
)

// A driver feeds a machine as the cluster would, through the entry codec.
type driver struct {
	*fsm.Machine
	tb        testing.TB
	now       fsm.Time
	retention fsm.Duration
	format    int // of its entries
}

func newDriver(tb testing.TB) *driver { return &driver{Machine: fsm.New(), tb: tb, now: start} }

func (d *driver) send(b *fsm.Batch) fsm.Applied {
	d.tb.Helper()
	var data []byte
	if b != nil {
		var err error
		if data, err = b.AppendBinary(nil); err != nil {
			d.tb.Fatal(err)
		}
	}
	entry, err := fsm.DecodeEntry(fsm.Entry{Stamp: d.now, Term: 1, Retention: d.retention, Format: d.format}.Encode(data))
	if err != nil {
		d.tb.Fatal(err)
	}
	return d.Apply(d.Index()+1, entry)
}

func (d *driver) batch(commands ...fsm.Command) []fsm.Outcome {
	d.tb.Helper()
	seq := d.Index() + 1
	return d.send(&fsm.Batch{Node: "driver", Boot: 1, Seq: seq, Floor: seq, Commands: commands}).Outcomes
}

func (d *driver) do(c fsm.Command) fsm.Outcome {
	d.tb.Helper()
	return d.batch(c)[0]
}

// each applies n commands, in batches.
func (d *driver) each(n int, command func(i int) fsm.Command) {
	d.tb.Helper()
	var commands []fsm.Command
	for i := range n {
		if commands = append(commands, command(i)); len(commands) == 256 || i == n-1 {
			d.batch(commands...)
			commands = commands[:0]
		}
	}
}

// drain ticks until no upkeep is left, and returns the number of ticks.
func (d *driver) drain() (ticks int) {
	d.tb.Helper()
	for ticks == 0 || d.Backlog() {
		d.send(nil)
		ticks++
	}
	return ticks
}

// restored returns a driver for a new machine that was read from a snapshot of d.
func (d *driver) restored() *driver {
	d.tb.Helper()
	twin := *d
	twin.Machine = fsm.New()
	if err := twin.Restore(bytes.NewReader(snapshotOf(d.tb, d.Machine))); err != nil {
		d.tb.Fatal(err)
	}
	return &twin
}

func snapshotOf(tb testing.TB, m *fsm.Machine) []byte {
	tb.Helper()
	return drainSnapshot(tb, m.Snapshot())
}

func drainSnapshot(tb testing.TB, s *fsm.Snapshot) []byte {
	tb.Helper()
	defer s.Release()
	var buf bytes.Buffer
	if n, err := s.WriteTo(&buf); err != nil || n != int64(buf.Len()) {
		tb.Fatalf("WriteTo = %d, %v after writing %d bytes", n, err, buf.Len())
	}
	return buf.Bytes()
}

func key(id string) fsm.Key { return fsm.Key{Realm: realm, ID: id} }

func create(id, subject string, lifetime fsm.Duration) fsm.Put {
	return fsm.Put{Key: key(id), MayCreate: true, MaxLifetime: lifetime, Details: fsm.Details{Subject: subject, IssuedBy: "login"}}
}

// digestOf turns a name into a digest. The empty name is the zero Digest.
func digestOf(name string) fsm.Digest {
	if name == "" {
		return fsm.Digest{}
	}
	return sha256.Sum256([]byte(name))
}

// golden returns the content of a file in testdata, which -rewrite first sets to
// fresh unless it is of a released format.
func golden(tb testing.TB, path string, fresh []byte) []byte {
	tb.Helper()
	if *rewrite && !strings.HasPrefix(path, "testdata/v1.") {
		if err := os.WriteFile(path, fresh, 0o644); err != nil {
			tb.Fatal(err)
		}
	}
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

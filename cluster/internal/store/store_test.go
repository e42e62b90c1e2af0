package store

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

var writeGolden = flag.Bool("write-golden", false, "write the golden directory of a new format")

func config(path string) Config {
	return Config{Path: path, Fingerprints: [][]byte{{1}}, Fatal: func(error) {}, Logger: hclog.NewNullLogger()}
}

func pending(id string) Pending {
	return Pending{Realm: "r", ID: id, By: "by", Via: "via", Reason: "why", Tombstone: 5, At: 1000}
}

const sampleEntries = 300

func entryData(i uint64) []byte { return fmt.Appendf(nil, "the data of entry %04d", i) }

// pendingBulk returns the entries that format 2 added to the journal.
func pendingBulk() []Pending {
	return []Pending{
		{Realm: "r", Era: "e", By: "idp", Via: "idp", Reason: "why", At: 1000},
		{Realm: "r", Subject: "ann", Before: 900, By: "idp", Via: "idp", Reason: "why", At: 1000},
		{Realm: "r", Subject: "ann", Before: 950, By: "idp", Via: "idp", Reason: "again", At: 1001},
	}
}

// sample returns a closed directory of the newest format, with an identity, a log and a journal.
func sample(t testing.TB) string {
	d, err := Open(config(t.TempDir()))
	testkit.NoError(t, err)
	testkit.NoError(t, d.UpdateIdentity(func(id *Identity) { id.Node, id.Cluster = "node", "cluster" }))
	var entries []*raft.Log
	for i := uint64(1); i <= sampleEntries; i++ {
		entries = append(entries, &raft.Log{Index: i, Term: 2, Data: entryData(i)})
	}
	testkit.NoError(t, d.Log.StoreLogs(entries))
	testkit.NoError(t, d.Journal.Add(append(pendingBulk(), pending("s"))...))
	testkit.NoError(t, d.Close())
	return d.Path
}

// readSample opens a directory and reports the first difference from sample's.
func readSample(path string) error {
	d, err := Open(config(path))
	if err != nil {
		return err
	}
	defer d.Close()
	for i := uint64(1); i <= sampleEntries; i++ {
		var e raft.Log
		if err := d.Log.GetLog(i, &e); err != nil {
			return err
		} else if !bytes.Equal(e.Data, entryData(i)) || e.Term != 2 {
			return fmt.Errorf("misread: entry %+v", e)
		}
	}
	p, _ := d.Journal.Lookup(fsm.Key{Realm: "r", ID: "s"})
	if id := d.Identity(); id.Node != "node" || id.Cluster != "cluster" || Starts(id.Boot) != 2 || p.Command(d.Format()) != pending("s").Command(d.Format()) {
		return fmt.Errorf("misread: %+v, %+v", id, p)
	}
	for i, want := range pendingBulk() {
		r := fsm.Record{Key: fsm.Key{Realm: "r", ID: "x"}, Details: fsm.Details{Era: want.Era, Subject: want.Subject}}
		r.CreatedAt = want.Before - 1
		got, ok := d.Journal.Covering(&r)
		if got.Serial = 0; ok != (d.Format() >= 2) || ok && got != want {
			return fmt.Errorf("misread: bulk entry %d of format %d is %+v", i, d.Format(), got)
		}
	}
	return nil
}

func TestEveryReleasedFormatOpens(t *testing.T) {
	if os.Getpagesize() != 4096 && *writeGolden {
		t.Fatal("write golden files on a machine with 4 KiB pages")
	}
	for version := 1; version <= fsm.FormatVersion; version++ {
		path := t.TempDir()
		for _, name := range []string{formatFile, logFile, journalFile} {
			golden := fmt.Sprintf("testdata/format%d/%s.gz", version, name)
			if *writeGolden && version == fsm.FormatVersion {
				data, err := os.ReadFile(filepath.Join(sample(t), name))
				testkit.NoError(t, err)
				var packed bytes.Buffer
				w := gzip.NewWriter(&packed)
				_, err = w.Write(data)
				testkit.NoError(t, errors.Join(err, w.Close(), os.MkdirAll(filepath.Dir(golden), 0o755), os.WriteFile(golden, packed.Bytes(), 0o644)))
			}
			packed, err := os.ReadFile(golden)
			testkit.NoError(t, err)
			r, err := gzip.NewReader(bytes.NewReader(packed))
			testkit.NoError(t, err)
			data, err := io.ReadAll(r)
			testkit.NoError(t, errors.Join(err, os.WriteFile(filepath.Join(path, name), data, 0o600)))
		}
		testkit.NoError(t, readSample(path))
	}
}

func TestABadDirectoryIsNamedNotEmptied(t *testing.T) {
	write := func(name, text string) func(string) error {
		return func(dir string) error { return os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600) }
	}
	for name, tc := range map[string]struct {
		damage func(dir string) error
		want   string
	}{
		"newer":           {write(formatFile, fmt.Sprint(fsm.FormatVersion+1, "\r\n")), "newer than this dsm"},
		"garbled version": {write(formatFile, "?"), "is damaged"},
		"empty log":       {write(logFile, ""), "is damaged"},
		"garbled log":     {write(logFile, strings.Repeat("junk", 5000)), "is damaged"},
		"garbled journal": {write(journalFile, "junk"), "is damaged"},
		"no log":          {func(dir string) error { return os.Remove(filepath.Join(dir, logFile)) }, "is damaged"},
		"short log":       {func(dir string) error { return os.Truncate(filepath.Join(dir, logFile), 5*4096) }, "is damaged"},
		"changed entry": {func(dir string) error {
			data, _ := os.ReadFile(filepath.Join(dir, logFile))
			return write(logFile, strings.ReplaceAll(string(data), "entry 0007", "entry 0008"))(dir)
		}, "entry 7 fails its checksum"},
		"in use": {func(dir string) error {
			d, err := Open(config(dir))
			t.Cleanup(func() { d.Close() })
			return err
		}, "is locked"},
	} {
		dir := sample(t)
		testkit.NoError(t, tc.damage(dir))
		if err := readSample(dir); err == nil || !strings.Contains(err.Error(), tc.want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s: got %v; want one line with %q", name, err, tc.want)
		}
	}
}

func TestAnOverwrittenPageIsNeverMisread(t *testing.T) {
	source, random := sample(t), rand.NewChaCha8([32]byte{})
	whole, err := os.ReadFile(filepath.Join(source, logFile))
	testkit.NoError(t, err)
	page := os.Getpagesize()
	for at := 2 * page; at < len(whole); at += page { // past the two meta pages, which bolt checksums itself
		for _, from := range []int{at, at + 16} { // with and without the page's header
			if !bytes.ContainsFunc(whole[at:at+16], func(r rune) bool { return r != 0 }) {
				continue // never used
			}
			dir, data := t.TempDir(), bytes.Clone(whole)
			_, _ = random.Read(data[from : at+page])
			testkit.NoError(t, errors.Join(os.CopyFS(dir, os.DirFS(source)), os.WriteFile(filepath.Join(dir, logFile), data, 0o600)))
			if err := readSample(dir); err != nil && !strings.Contains(err.Error(), "is damaged") {
				t.Errorf("junk from byte %d: %v", from, err)
			}
		}
	}
}

func TestTheLogIsTrimmedAroundItsSnapshot(t *testing.T) {
	const size, covered = 3 * compactionStep, 2*compactionStep + 5
	for name, tc := range map[string]struct {
		trim        func(*Log) error
		first, last uint64
	}{
		"compaction":           {func(l *Log) error { return l.DeleteRange(1, covered-10) }, covered - 9, size},
		"after an install":     {func(l *Log) error { return l.DeleteRange(1, size) }, covered + 1, size},
		"a conflicting tail":   {func(l *Log) error { return l.DeleteRange(covered+1, size) }, 1, covered},
		"its own snapshot":     {func(l *Log) error { return l.DropSuperseded(raft.SnapshotMeta{Index: covered, Term: 1}) }, 1, size},
		"an install cut short": {func(l *Log) error { return l.DropSuperseded(raft.SnapshotMeta{Index: covered, Term: 2}) }, 0, 0},
		"the tail of an install": {func(l *Log) error {
			return errors.Join(l.DeleteRange(1, size), l.DropSuperseded(raft.SnapshotMeta{Index: covered, Term: 2}))
		}, 0, 0},
		"what follows an install": {func(l *Log) error {
			return errors.Join(l.DeleteRange(1, size), l.DropSuperseded(raft.SnapshotMeta{Index: covered, Term: 1}))
		}, covered + 1, size},
	} {
		d, err := Open(config(t.TempDir()))
		testkit.NoError(t, err)
		var entries []*raft.Log
		for i := range uint64(size) {
			entries = append(entries, &raft.Log{Index: i + 1, Term: 1})
		}
		sink, err := d.Snapshots.Create(raft.SnapshotVersionMax, covered, 1, raft.Configuration{}, 0, nil)
		testkit.NoError(t, err)
		testkit.NoError(t, errors.Join(sink.Close(), d.Log.StoreLogs(entries), tc.trim(d.Log)))
		first, _ := d.Log.FirstIndex()
		last, _ := d.Log.LastIndex()
		if first != tc.first || last != tc.last {
			t.Errorf("%s: entries %d to %d are left; want %d to %d", name, first, last, tc.first, tc.last)
		}
		testkit.NoError(t, d.Close())
	}
}

func TestTheJournalIsBoundedAndKeepsTheFirstAttribution(t *testing.T) {
	d, err := Open(config(sample(t)))
	testkit.NoError(t, err)
	later := pending("s")
	later.By = "somebody else"
	testkit.NoError(t, d.Journal.Add(later, pending("gone")))
	testkit.NoError(t, d.Journal.Remove([]Pending{pending("gone")}))
	if err := d.Journal.Add(make([]Pending, JournalLimit)...); !errors.Is(err, ErrJournalFull) || d.Journal.Len() != len(pendingBulk())+1 {
		t.Fatalf("got %v with %d entries", err, d.Journal.Len())
	}
	testkit.NoError(t, errors.Join(d.UpdateIdentity(func(id *Identity) { id.Boot = 1 << 32 }), d.Close()))
	testkit.NoError(t, readSample(d.Path))
}

func TestAFailedOrHungWriteIsFatal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fatal := make(chan error, 1)
		d := newDisk(t.TempDir(), 0, func(err error) { fatal <- err })
		if err := d.write(faults.Log, func() error { return io.ErrShortWrite }); !errors.Is(<-fatal, io.ErrShortWrite) || err == nil {
			t.Fatal("the failure was not reported")
		}
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go d.Watch(ctx)
		go func() { _ = d.write(faults.Log, func() error { <-ctx.Done(); return nil }) }()
		time.Sleep(2 * time.Second)
		if !d.Stalled() || len(fatal) > 0 {
			t.Fatal("after 2 s the disk should count as stalled, and no more")
		}
		if err := <-fatal; !strings.Contains(err.Error(), "has hung for 10s") {
			t.Fatal(err)
		}
	})
}

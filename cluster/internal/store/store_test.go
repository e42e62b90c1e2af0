package store

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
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

const testSegmentSize = 4096

// config asks for bolt, which a directory with a WAL must ignore.
func config(path string) Config {
	return Config{Path: path, Fingerprints: [][]byte{{1}}, Fatal: func(error) {}, Logger: hclog.NewNullLogger(), segmentSize: testSegmentSize}
}

// fresh opens a new directory.
func fresh(t testing.TB, engine string) *Dir {
	t.Helper()
	cfg := config(t.TempDir())
	cfg.Engine = engine
	d, err := Open(cfg)
	testkit.NoError(t, err)
	t.Cleanup(func() { d.Close() })
	return d
}

func onBothLogs(t *testing.T, test func(t *testing.T, engine string)) {
	for _, engine := range []string{Bolt, WAL} {
		t.Run(engine, func(t *testing.T) {
			t.Parallel()
			test(t, engine)
		})
	}
}

// sampleLog returns the entries from first to last.
func sampleLog(first, last uint64) (entries []*raft.Log) {
	for i := first; i <= last; i++ {
		entries = append(entries, &raft.Log{Index: i, Term: 2, Data: entryData(i)})
	}
	return entries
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
// A WAL has sealed segments, and several appends in its newest.
func sample(t testing.TB, engine string) string {
	d := fresh(t, engine)
	testkit.NoError(t, d.UpdateIdentity(func(id *Identity) { id.Node, id.Cluster = "node", "cluster" }))
	for batch := range slices.Chunk(sampleLog(1, sampleEntries), 16) {
		testkit.NoError(t, d.Log.StoreLogs(batch))
	}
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
		for engine, golden := range map[string]string{Bolt: "testdata/format%d", WAL: "testdata/format%d-wal"} {
			if engine == WAL && version < walFormat {
				continue
			}
			golden, path := fmt.Sprintf(golden, version), t.TempDir()
			if *writeGolden && version == fsm.FormatVersion {
				testkit.NoError(t, errors.Join(os.RemoveAll(golden), convertTree(sample(t, engine), golden, pack)))
			}
			testkit.NoError(t, convertTree(golden, path, unpack))
			testkit.NoError(t, readSample(path))
		}
	}
}

// convertTree copies every file under from, with a new name and content.
func convertTree(from, to string, convert func(name string, data []byte) (string, []byte, error)) error {
	return fs.WalkDir(os.DirFS(from), ".", func(name string, e fs.DirEntry, err error) error {
		if err != nil || e.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(from, name))
		if err != nil {
			return err
		}
		name, data, err = convert(filepath.Join(to, name), data)
		return errors.Join(err, os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, data, 0o644))
	})
}

func pack(name string, data []byte) (string, []byte, error) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(data)
	err = errors.Join(err, w.Close())
	return name + ".gz", packed.Bytes(), err
}

func unpack(name string, packed []byte) (string, []byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return name, nil, err
	}
	data, err := io.ReadAll(r)
	return strings.TrimSuffix(name, ".gz"), data, err
}

func TestABadDirectoryIsNamedNotEmptied(t *testing.T) {
	onBothLogs(t, func(t *testing.T, engine string) {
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
			"short log":       {func(dir string) error { return os.Truncate(filepath.Join(dir, logFile), 3*4096) }, "is damaged"},
			"changed entry": {func(dir string) error {
				return convertTree(dir, dir, func(name string, data []byte) (string, []byte, error) {
					return name, bytes.ReplaceAll(data, []byte("entry 0007"), []byte("entry 0008")), nil
				})
			}, map[string]string{Bolt: "entry 7 fails its checksum", WAL: "starts with entry 1 is missing or fails its checksum"}[engine]},
			"in use": {func(dir string) error {
				d, err := Open(config(dir))
				t.Cleanup(func() { d.Close() })
				return err
			}, "is locked"},
		} {
			dir := sample(t, engine)
			testkit.NoError(t, tc.damage(dir))
			if err := readSample(dir); err == nil || !strings.Contains(err.Error(), tc.want) || strings.Contains(err.Error(), "\n") {
				t.Errorf("%s: got %v; want one line with %q", name, err, tc.want)
			}
		}
	})
}

func TestAnOverwrittenPageIsNeverMisread(t *testing.T) {
	onBothLogs(t, func(t *testing.T, engine string) {
		source, random := sample(t, engine), rand.NewChaCha8([32]byte{})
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
	})
}

func TestTheLogIsTrimmedAroundItsSnapshot(t *testing.T) {
	onBothLogs(t, func(t *testing.T, engine string) {
		const size, covered = 3 * boltCompactionStep, 2*boltCompactionStep + 5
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
			d := fresh(t, engine)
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
			next := max(last, covered) + 1
			testkit.NoError(t, d.Log.StoreLogs(sampleLog(next, next)))
			var e raft.Log
			if d = restart(t, d); d.Log.GetLog(next, &e) != nil || !errors.Is(d.Log.GetLog(max(first, 1)-1, &e), raft.ErrLogNotFound) {
				t.Errorf("%s: after a restart, the next entry is missing or a deleted one is back", name)
			}
		}
	})
}

func TestTheJournalIsBoundedAndKeepsTheFirstAttribution(t *testing.T) {
	d, err := Open(config(sample(t, Bolt)))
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

package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// image copies an open directory as kill -9 would leave it.
func image(t *testing.T, d *Dir) string {
	t.Helper()
	testkit.NoError(t, d.Log.entries.DeleteRange(1<<62, 1<<62)) // deletes nothing, but waits for a rotation
	path := t.TempDir()
	testkit.NoError(t, os.CopyFS(path, os.DirFS(d.Path)))
	return path
}

func segments(t *testing.T, path string) []string {
	t.Helper()
	names, err := filepath.Glob(filepath.Join(path, walDir, "*.wal"))
	testkit.NoError(t, err)
	return names
}

func newestSegment(t *testing.T, path string) string {
	names := segments(t, path)
	return names[len(names)-1]
}

func edit(t *testing.T, file string, change func([]byte)) {
	t.Helper()
	data, err := os.ReadFile(file)
	testkit.NoError(t, err)
	change(data)
	testkit.NoError(t, os.WriteFile(file, data, 0o600))
}

func contents(t *testing.T, path string) map[string]string {
	files := map[string]string{}
	testkit.NoError(t, convertTree(path, t.TempDir(), func(name string, data []byte) (string, []byte, error) {
		files[filepath.Base(name)] = string(data)
		return name, nil, nil
	}))
	return files
}

func wantEntries(t *testing.T, d *Dir, first, last uint64) {
	t.Helper()
	gotFirst, _ := d.Log.FirstIndex()
	if gotLast, _ := d.Log.LastIndex(); gotFirst != first || gotLast != last {
		t.Fatalf("the log has entries %d to %d; want %d to %d", gotFirst, gotLast, first, last)
	}
	for i := max(first, 1); i <= last; i++ {
		var e raft.Log
		if err := d.Log.GetLog(i, &e); err != nil || !bytes.Equal(e.Data, entryData(i)) {
			t.Fatalf("entry %d is %q, %v", i, e.Data, err)
		}
	}
	for _, i := range []uint64{max(first, 1) - 1, last + 1} {
		if err := d.Log.GetLog(i, new(raft.Log)); err != raft.ErrLogNotFound { //nolint:errorlint // as Raft compares it
			t.Fatalf("entry %d, which is not in the log: %v", i, err)
		}
	}
}

// wantRecovery requires that a reader finds entries 1 to last and changes nothing,
// and that a node finds the same and can go on.
func wantRecovery(t *testing.T, path string, last uint64) {
	t.Helper()
	before := contents(t, path)
	reader, err := OpenReadOnly(path)
	testkit.NoError(t, err)
	wantEntries(t, reader, min(1, last), last)
	if reader.Log.StoreLogs(sampleLog(last+1, last+1)) == nil {
		t.Error("a reader wrote")
	}
	if testkit.NoError(t, reader.Close()); !maps.Equal(before, contents(t, path)) {
		t.Error("a reader changed the directory")
	}
	d := open(t, path)
	wantEntries(t, d, min(1, last), last)
	testkit.NoError(t, d.Log.StoreLogs(sampleLog(last+1, last+1)))
	wantEntries(t, open(t, image(t, d)), 1, last+1)
}

func wantDamaged(t *testing.T, what, path string) {
	t.Helper()
	before := contents(t, path)
	for _, open := range []func() (*Dir, error){func() (*Dir, error) { return OpenReadOnly(path) }, func() (*Dir, error) { return Open(config(path)) }} {
		d, err := open()
		if err == nil {
			d.Close()
		}
		if err == nil || !strings.Contains(err.Error(), "is damaged") || strings.Contains(err.Error(), "\n") {
			t.Fatalf("%s: got %v; want one line about damage", what, err)
		}
	}
	after := contents(t, path)
	for name := range before {
		if name != logFile && before[name] != after[name] { // bolt may tidy itself
			t.Fatalf("%s: %s was changed", what, name)
		}
	}
}

func TestADirectoryKeepsItsEngine(t *testing.T) {
	for has, wanted := range map[string]string{Bolt: WAL, WAL: Bolt} {
		for _, lost := range []string{"nothing", formatFile} {
			cfg := config(sample(t, has))
			cfg.Engine = wanted
			testkit.NoError(t, os.RemoveAll(filepath.Join(cfg.Path, lost)))
			d, err := Open(cfg)
			testkit.NoError(t, err)
			if wantEntries(t, d, 1, sampleEntries); d.Engine != has {
				t.Errorf("having lost %s, a directory changed from %s to %s", lost, has, d.Engine)
			}
			testkit.NoError(t, d.Close())
			_, err = SetAside(cfg.Path, time.Now())
			testkit.NoError(t, err)
			d, err = Open(cfg)
			testkit.NoError(t, err)
			if wantEntries(t, d, 0, 0); d.Engine != wanted || d.Journal.Len() == 0 {
				t.Errorf("after a rejoin it has %s and %d revocations; want %s and its journal", d.Engine, d.Journal.Len(), wanted)
			}
			testkit.NoError(t, d.Close())
		}
	}
}

// A release of format 1 goes by formatFile, and failing that reads bolt's last entry.
func TestOnlyAWALShutsOutAReleaseOfFormat1(t *testing.T) {
	for engine, want := range map[string]string{Bolt: "1\n", WAL: "2\n"} {
		d := restart(t, fresh(t, engine))
		last, _ := d.Stable.db.LastIndex()
		if text := contents(t, d.Path)[formatFile]; text != want || d.Format() != firstFormat || (last > 0) != (engine == WAL) {
			t.Errorf("%s: %s holds %q, the cluster's format is %d and bolt's log ends at %d", engine, formatFile, text, d.Format(), last)
		}
		if testkit.NoError(t, d.RaiseFormat(2)); restart(t, d).Format() != 2 {
			t.Errorf("%s: the raised format was lost", engine)
		}
	}
}

func TestATornAppendIsDroppedWhole(t *testing.T) {
	for name, last := range map[string]uint64{"an append": 30, "an append that seals": 200} {
		d := fresh(t, WAL)
		testkit.NoError(t, d.Log.StoreLogs(sampleLog(1, 10)))
		before := image(t, d)
		scan, err := scanSegment(newestSegment(t, before), 1)
		testkit.NoError(t, errors.Join(err, d.Log.StoreLogs(sampleLog(11, last))))
		whole, err := os.ReadFile(segments(t, image(t, d))[0])
		testkit.NoError(t, err)
		start, end := int(scan.end), len(bytes.TrimRight(whole, "\x00"))
		for _, lost := range [][2]int{{end - wordSize, end}, {start + 100, end}, {start, start + 512}, {start + 200, start + 300}} {
			t.Run(fmt.Sprint(name, lost), func(t *testing.T) {
				path, torn := t.TempDir(), bytes.Clone(whole)
				clear(torn[lost[0]:lost[1]])
				testkit.NoError(t, os.CopyFS(path, os.DirFS(before)))
				testkit.NoError(t, os.WriteFile(newestSegment(t, path), torn, 0o600))
				wantRecovery(t, path, 10)
			})
		}
	}
}

func TestACrashInMidRotationLosesNothing(t *testing.T) {
	for _, successor := range []bool{false, true} {
		d := fresh(t, WAL)
		before := image(t, d)
		testkit.NoError(t, d.Log.StoreLogs(sampleLog(1, 200)))
		path := image(t, d)
		if !successor {
			testkit.NoError(t, os.Remove(newestSegment(t, path)))
		}
		testkit.NoError(t, os.Rename(filepath.Join(before, logFile), filepath.Join(path, logFile)))
		wantRecovery(t, path, 200)
	}
}

func TestDamageToAWALIsNeverTakenForItsEnd(t *testing.T) {
	d := open(t, sample(t, WAL))
	old := image(t, d)
	for i := uint64(sampleEntries + 1); len(segments(t, image(t, d))) == len(segments(t, old)); i++ {
		testkit.NoError(t, d.Log.StoreLogs(sampleLog(i, i)))
	}
	last, _ := d.Log.LastIndex()
	testkit.NoError(t, errors.Join(d.Log.StoreLogs(sampleLog(last+1, last+1)), d.Log.StoreLogs(sampleLog(last+2, last+2))))
	flip := func(at int) func([]byte) { return func(b []byte) { b[at] ^= 0x40 } }
	for name, damage := range map[string]func(path string) error{
		"no folder":         func(p string) error { return os.RemoveAll(filepath.Join(p, walDir)) },
		"no newest segment": func(p string) error { return os.Remove(newestSegment(t, p)) },
		"no older segment":  func(p string) error { return os.Remove(segments(t, p)[1]) },
		"newest cut short":  func(p string) error { return os.Truncate(newestSegment(t, p), 100) },
		"older cut short":   func(p string) error { return os.Truncate(segments(t, p)[0], 1000) },
		"swapped segments":  func(p string) error { return os.Rename(segments(t, p)[0], segments(t, p)[1]) },
		"an older list": func(p string) error {
			return os.WriteFile(filepath.Join(p, logFile), []byte(contents(t, old)[logFile]), 0o600)
		},
		"a frame's type":     func(p string) error { edit(t, newestSegment(t, p), flip(segmentHeaderSize)); return nil },
		"a frame's length":   func(p string) error { edit(t, newestSegment(t, p), flip(segmentHeaderSize+6)); return nil },
		"an entry's content": func(p string) error { edit(t, newestSegment(t, p), flip(segmentHeaderSize+20)); return nil },
	} {
		path := image(t, d)
		testkit.NoError(t, damage(path))
		wantDamaged(t, name, path)
	}
	testkit.NoError(t, d.Close())
	edit(t, newestSegment(t, d.Path), func(b []byte) { b[bytes.Index(b, entryData(last+2))]++ })
	wantDamaged(t, "the last append before a clean stop", d.Path)
}

func TestAnEntryThatIsDamagedLaterIsFatal(t *testing.T) {
	var fatal error
	cfg := config(sample(t, WAL))
	cfg.Fatal = func(err error) { fatal = err }
	d, err := Open(cfg)
	testkit.NoError(t, err)
	defer d.Close()
	edit(t, segments(t, d.Path)[0], func(b []byte) { copy(b[segmentHeaderSize+wordSize:], bytes.Repeat([]byte{0xff}, 12)) })
	if err := d.Log.GetLog(1, new(raft.Log)); err == nil || !errors.Is(fatal, err) {
		t.Fatalf("got %v, and the fatal error %v", err, fatal)
	}
}

func TestAFailedRotationIsFatal(t *testing.T) {
	fatal := make(chan error, 1)
	cfg := config(t.TempDir())
	cfg.Engine, cfg.Fatal = WAL, func(err error) { fatal <- err }
	d, err := Open(cfg)
	testkit.NoError(t, err)
	defer d.Close()
	testkit.NoError(t, os.Mkdir(filepath.Join(d.Path, walDir, fmt.Sprintf("%020d-%016x.wal", 201, 1)), 0o700))
	testkit.NoError(t, d.Log.StoreLogs(sampleLog(1, 200)))
	if err := <-fatal; !strings.Contains(err.Error(), "a write to data directory") {
		t.Fatal(err)
	}
}

func TestAWALTakesAGapOnlyBehindASnapshot(t *testing.T) {
	d := open(t, sample(t, WAL))
	if d.Log.StoreLogs(sampleLog(501, 501)) == nil || d.Log.StoreLog(&raft.Log{Index: sampleEntries + 1, Data: make([]byte, maxWALEntry+1)}) == nil {
		t.Fatal("it took a gap, or an entry that it could not read")
	}
	sink, err := d.Snapshots.Create(raft.SnapshotVersionMax, 500, 2, raft.Configuration{}, 0, nil)
	testkit.NoError(t, err)
	testkit.NoError(t, errors.Join(sink.Close(), d.Log.StoreLogs(sampleLog(501, 510))))
	wantEntries(t, restart(t, d), 501, 510)
}

func TestAWALIsPrivateAndItsCopyOpens(t *testing.T) {
	d := open(t, sample(t, WAL))
	testkit.NoError(t, filepath.Walk(d.file(walDir), func(name string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has the mode %v", name, info.Mode())
		}
		return err
	}))
	path, err := d.KeepCopy(time.Now())
	testkit.NoError(t, err)
	wantEntries(t, open(t, path), 1, sampleEntries)
}

func TestTheLogFollowsAModelThroughCrashesAndReaders(t *testing.T) {
	onBothLogs(t, func(t *testing.T, engine string) {
		d, random := fresh(t, engine), rand.New(rand.NewPCG(1, 2))
		first, next := uint64(1), uint64(1)
		for range 80 {
			var reader sync.WaitGroup
			log, from, to := d.Log, first, next
			reader.Go(func() {
				for i := from; i < to; i++ {
					if err := log.GetLog(i, new(raft.Log)); err != nil && !errors.Is(err, raft.ErrLogNotFound) {
						t.Error(err)
					}
				}
			})
			switch action := random.IntN(6); {
			case action == 0 && first < next:
				from := first
				first += 1 + random.Uint64N(next-first)
				testkit.NoError(t, d.Log.DeleteRange(from, first-1))
			case action == 1 && first < next:
				last := next - 1
				next -= 1 + random.Uint64N(next-first)
				testkit.NoError(t, d.Log.DeleteRange(next, last))
			case action == 2:
				d = open(t, image(t, d))
			default:
				from := next
				next += 1 + random.Uint64N(100)
				testkit.NoError(t, d.Log.StoreLogs(sampleLog(from, next-1)))
			}
			if reader.Wait(); first == next {
				wantEntries(t, d, 0, 0)
			} else {
				wantEntries(t, d, first, next-1)
			}
		}
	})
}

package store

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/hashicorp/raft"
)

// readerMapped is Config.MaxMapped for a reader, which goes through the log once.
const readerMapped = 4 << 20

var errReadOnly = errors.New("the data directory is open for reading only")

// OpenReadOnly opens the directory of a stopped node and changes nothing in it, so
// it also works on a read-only volume. Every write through the result fails. No
// node can start on the directory until it is closed.
func OpenReadOnly(path string) (_ *Dir, err error) {
	d, err := lockForReading(path)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			d.Close()
		}
	}()
	established, err := d.checkFormat()
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(d.file(logFile)); !established && errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("data directory %s holds no node's data; check node.data_dir", path)
	}
	for _, name := range []string{logFile, journalFile} {
		if err := d.checkFile(name); err != nil {
			return nil, err
		}
	}
	if err := d.openStores(snapshotReader(d.file(snapshotsDir)), established, Config{MaxMapped: readerMapped}); err != nil {
		return nil, err
	}
	if d.identity.value, err = d.loadIdentity(established); err != nil {
		return nil, Damaged(path, err)
	}
	return d, d.loadJournal()
}

// ReadJournal lists the journal of a stopped node, whatever has become of its other files.
func ReadJournal(path string) ([]Pending, error) {
	d, err := lockForReading(path)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	if err := d.checkFile(journalFile); err != nil {
		return nil, err
	}
	if err := d.loadJournal(); err != nil {
		return nil, err
	}
	return d.Journal.After(0), nil
}

func lockForReading(path string) (*Dir, error) {
	d := &Dir{Path: path, Disk: newDisk(path, 0, func(error) {})} // each failure is also returned
	d.Disk.readOnly = true
	if err := d.acquire(); err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

// snapshotReader reads the directory of Raft's file store, which cannot itself
// be opened without a write.
type snapshotReader string

func (dir snapshotReader) List() (list []*raft.SnapshotMeta, err error) {
	entries, err := os.ReadDir(string(dir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, e := range entries {
		if !e.IsDir() || strings.HasSuffix(e.Name(), ".tmp") {
			continue
		}
		// Like Raft, pass over a damaged one. It shows as a gap before the log if it is needed.
		if meta, err := dir.describe(e.Name()); errors.Is(err, fs.ErrPermission) {
			return nil, err
		} else if err == nil {
			list = append(list, meta)
		}
	}
	slices.SortFunc(list, func(a, b *raft.SnapshotMeta) int {
		return cmp.Or(cmp.Compare(b.Term, a.Term), cmp.Compare(b.Index, a.Index), cmp.Compare(b.ID, a.ID))
	})
	return list, nil
}

func (dir snapshotReader) describe(id string) (*raft.SnapshotMeta, error) {
	text, err := os.ReadFile(filepath.Join(string(dir), id, "meta.json"))
	if err != nil {
		return nil, err
	}
	meta := new(raft.SnapshotMeta)
	return meta, json.Unmarshal(text, meta)
}

// Open leaves the checking to the state machine, whose format has checksums.
func (dir snapshotReader) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, err := dir.describe(id)
	if err != nil {
		return nil, nil, err
	}
	state, err := os.Open(filepath.Join(string(dir), id, "state.bin"))
	if err != nil {
		return nil, nil, err
	}
	return meta, state, nil
}

func (snapshotReader) Create(raft.SnapshotVersion, uint64, uint64, raft.Configuration, uint64, raft.Transport) (raft.SnapshotSink, error) {
	return nil, errReadOnly
}

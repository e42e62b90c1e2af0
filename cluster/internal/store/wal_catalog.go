package store

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"time"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"github.com/hashicorp/raft-wal/segment"
	"github.com/hashicorp/raft-wal/types"

	"github.com/dsm-cluster/dsm/internal/faults"
)

const catalogKey = "dsm/wal"

// walCatalog lists the segments that make up the log. It lies in logFile, beside
// the vote and the identity, in place of the library's own database.
//
// A segment's file is durable before it is listed. So a missing file is damage,
// where the library would start again with an empty one.
type walCatalog struct {
	db     *raftboltdb.BoltStore
	files  *walFiles
	stored catalogValue
	tail   segmentScan // as check found it
}

// catalogValue is stored as a checksum and JSON.
type catalogValue struct {
	types.PersistentState
	// Reached is an index that the newest segment held at a start or a clean stop. Up
	// to it, a bad append is damage and cannot be one that a crash has torn.
	Reached uint64
}

func (v catalogValue) newest() types.SegmentInfo { return v.Segments[len(v.Segments)-1] }

// loadCatalog finds an empty one only in a directory that is still being set up.
func loadCatalog(db *raftboltdb.BoltStore, files *walFiles, established bool) (*walCatalog, error) {
	c := &walCatalog{db: db, files: files}
	value, err := db.Get([]byte(catalogKey))
	if errors.Is(err, raftboltdb.ErrKeyNotFound) && !established {
		return c, nil
	}
	if err != nil || len(value) < crc32.Size || binary.BigEndian.Uint32(value) != crc32.ChecksumIEEE(value[crc32.Size:]) ||
		json.Unmarshal(value[crc32.Size:], &c.stored) != nil || len(c.stored.Segments) == 0 {
		return nil, files.unreadable(logFile, errors.New("its list of the log's segments is unreadable"))
	}
	return c, nil
}

func (c *walCatalog) store(v catalogValue) error {
	text, err := json.Marshal(v)
	if err != nil {
		return err
	}
	if err := c.db.Set([]byte(catalogKey), append(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(text)), text...)); err != nil {
		return err
	}
	c.stored = v
	return nil
}

// Load implements types.MetaStore.
func (c *walCatalog) Load(string) (types.PersistentState, error) {
	return c.stored.PersistentState, nil
}

// CommitState implements types.MetaStore. The library also calls it in the background,
// when a segment is full, and would only log a failure; so it goes through the Disk itself.
func (c *walCatalog) CommitState(state types.PersistentState) error {
	next := catalogValue{state, c.stored.Reached}
	if state.NextSegmentID != c.stored.NextSegmentID {
		next.Reached = 0
		if err := c.files.disk.write(faults.Log, func() error { return c.files.prepare(next.newest()) }); err != nil {
			return err
		}
	}
	return c.files.disk.write(faults.Log, func() error { return c.store(next) })
}

// GetStable implements types.MetaStore. Stable does that work.
func (*walCatalog) GetStable([]byte) ([]byte, error) { return nil, errors.ErrUnsupported }

// SetStable implements types.MetaStore. Stable does that work.
func (*walCatalog) SetStable(_, _ []byte) error { return errors.ErrUnsupported }

// Close leaves the file to the stable store.
func (*walCatalog) Close() error { return nil }

// noteStop is outside the Disk, which may be why the node stops. If it fails, the
// next start is like one after a crash.
func (c *walCatalog) noteStop(last uint64) {
	if !c.files.disk.readOnly && last > c.stored.Reached {
		_ = c.store(catalogValue{c.stored.PersistentState, last})
	}
}

// check reads every segment through, and changes nothing. The library checks
// only the last append, and takes a bad frame anywhere in the newest segment for the log's end.
func (c *walCatalog) check() error {
	for _, info := range c.stored.Segments {
		name := segment.FileName(info)
		scan, err := scanSegment(c.files.path(name), info.BaseIndex)
		if err == nil {
			err = scan.matches(info, c.stored.Reached)
		}
		if err != nil {
			return c.files.unreadable(filepath.Join(walDir, name), err)
		}
		c.tail, c.files.tailEnd = scan, scan.end
	}
	strays, err := c.strays()
	if err != nil {
		return c.files.unreadable(walDir, err)
	}
	for id, name := range strays {
		if id < c.stored.NextSegmentID {
			continue // deleted, but for its file
		}
		if scan, err := scanSegment(c.files.path(name), 1); err != nil || scan.end > 0 {
			return c.files.unreadable(logFile, fmt.Errorf("it is older than %s", filepath.Join(walDir, name)))
		}
	}
	return nil
}

// strays returns the names of the segment files that are not listed, by their ids.
func (c *walCatalog) strays() (map[uint64]string, error) {
	entries, err := os.ReadDir(c.files.dir)
	strays := make(map[uint64]string)
	for _, e := range entries {
		var file types.SegmentInfo
		if _, err := fmt.Sscanf(e.Name(), "%d-%x.wal", &file.BaseIndex, &file.ID); err != nil || segment.FileName(file) != e.Name() {
			continue
		}
		if !slices.ContainsFunc(c.stored.Segments, func(s types.SegmentInfo) bool { return s.ID == file.ID }) {
			strays[file.ID] = e.Name()
		}
	}
	return strays, err
}

// mend finishes or undoes what a crash cut short, after check.
func (c *walCatalog) mend() error {
	strays, err := c.strays()
	for _, name := range strays {
		err = errors.Join(err, os.Remove(c.files.path(name)))
	}
	if err != nil {
		return fmt.Errorf("cannot clean the data directory: %w", err)
	}
	if len(c.stored.Segments) == 0 {
		return nil
	}
	tail := c.stored.newest()
	if err := c.files.disk.write(faults.Log, func() error { return c.files.settle(segment.FileName(tail), c.tail) }); err != nil {
		return err
	}
	if c.tail.indexStart == 0 {
		return c.files.disk.write(faults.Log, func() error { return c.store(catalogValue{c.stored.PersistentState, c.tail.next - 1}) })
	}
	// The segment was sealed and its successor not yet listed. The library would
	// open it and then refuse every append, for good.
	now := time.Now()
	tail.SealTime, tail.MaxIndex, tail.IndexStart = now, c.tail.next-1, c.tail.indexStart
	successor := types.SegmentInfo{
		ID: c.stored.NextSegmentID, BaseIndex: c.tail.next, MinIndex: c.tail.next, Codec: tail.Codec, SizeLimit: tail.SizeLimit, CreateTime: now,
	}
	sealed := slices.Clone(c.stored.Segments[:len(c.stored.Segments)-1])
	return c.CommitState(types.PersistentState{NextSegmentID: successor.ID + 1, Segments: append(sealed, tail, successor)})
}

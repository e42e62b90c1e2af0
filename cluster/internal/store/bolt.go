package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
)

// boltOptions do without the stored freelist, which would be rewritten whole
// on every commit and so slow all writes after one large compaction.
func boltOptions(readOnly bool) *bbolt.Options {
	return &bbolt.Options{Timeout: time.Second, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, ReadOnly: readOnly}
}

// boltEntries is the entryStore that shares its file with the stable store.
type boltEntries struct {
	raft.LogStore
	mapping *mapping
}

func openBolt(store *raftboltdb.BoltStore, maxMapped uint64) (boltEntries, error) {
	db, err := databaseOf(store)
	if err != nil {
		return boltEntries{}, err
	}
	b := boltEntries{store, &mapping{db: db, limit: maxMapped}}
	b.ReleaseMemory() // opening has read every page, to find the free ones
	return b, nil
}

// boltCompactionStep keeps each deletion short, since appends wait for it.
const boltCompactionStep = 1024

func (boltEntries) compactionStep() uint64 { return boltCompactionStep }

// logBucket is raft-boltdb's, whose keys are the indexes in big-endian order.
const logBucket = "logs"

func (b boltEntries) GetLog(index uint64, e *raft.Log) error {
	err := b.LogStore.GetLog(index, e)
	b.mapping.note(len(e.Data) + faultBytes)
	return err
}

// StoreLogs reads the way to the last leaf, and that leaf, which holds the entries before.
func (b boltEntries) StoreLogs(entries []*raft.Log) error {
	size := 4 * faultBytes
	for _, e := range entries {
		size += len(e.Data)
	}
	defer b.mapping.note(size)
	return b.LogStore.StoreLogs(entries)
}

// DeleteRange is not the library's, which would keep a page of every entry resident until it ends.
func (b boltEntries) DeleteRange(from, to uint64) error {
	return b.mapping.db.Update(func(tx *bbolt.Tx) error {
		logs := tx.Bucket([]byte(logBucket))
		for index := from; index <= to; index++ {
			key := binary.BigEndian.AppendUint64(nil, index)
			// Entries share pages, but a leaf may lie anywhere in the file.
			size := min(16*len(logs.Get(key)), faultBytes)
			if err := logs.Delete(key); err != nil {
				return err
			}
			if b.mapping.due(size) {
				b.mapping.releaseIn(tx)
			}
		}
		return nil
	})
}

func (b boltEntries) ReleaseMemory() { b.mapping.release() }

// Close leaves the file to the stable store.
func (boltEntries) Close() error { return nil }

// inspect reads a bolt file from end to end. Opened for writing, a damaged file
// makes bolt panic on a goroutine of its own, where nothing can recover.
func inspect(path string) (err error) {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	if info.Size() == 0 {
		return errors.New("the file is empty")
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("a page is unreadable (%v)", r)
		}
	}()
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, ReadOnly: true})
	if err != nil {
		return err
	}
	defer db.Close()
	return db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return fmt.Errorf("the file is cut short at %d of %d bytes", info.Size(), tx.Size())
		}
		return tx.ForEach(func(_ []byte, b *bbolt.Bucket) error { return walk(b, tx.Size()) })
	})
}

// walk visits every key and checks that the tree leads to it. The limit stops a
// cycle of pages.
func walk(b *bbolt.Bucket, limit int64) error {
	var last string
	return b.ForEach(func(k, v []byte) error {
		if limit -= int64(len(k)); limit < 0 || string(k) <= last {
			return errors.New("its keys are out of order")
		}
		last = string(k)
		if v == nil {
			return walk(b.Bucket(k), limit)
		}
		if b.Get(k) == nil {
			return errors.New("its index does not match its keys")
		}
		return nil
	})
}

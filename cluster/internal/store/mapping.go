package store

import (
	"errors"
	"reflect"
	"sync/atomic"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
)

// faultBytes is what the kernel maps for one page that is read.
const faultBytes = 64 << 10

// mapping limits how much of a bolt file is resident. Bolt reads through a memory
// map, and every page that it has ever read would count in the process's RSS. The
// pages that are let go stay in the kernel's cache, so reading one again is cheap.
type mapping struct {
	db    *bbolt.DB
	limit uint64 // zero means none
	since atomic.Uint64
}

// databaseOf returns the database under a store. The library does not offer it,
// and only a transaction of that database keeps its map in place.
func databaseOf(store *raftboltdb.BoltStore) (*bbolt.DB, error) {
	field := reflect.ValueOf(store).Elem().FieldByName("conn")
	if !field.IsValid() || field.Type() != reflect.TypeFor[*bbolt.DB]() {
		return nil, errors.New("this build has a version of raft-boltdb that it cannot use")
	}
	return (*bbolt.DB)(field.UnsafePointer()), nil
}

// due notes bytes that may have become resident, and reports whether it is time to release.
func (m *mapping) due(bytes int) bool {
	return m.limit > 0 && m.since.Add(uint64(bytes)) >= m.limit
}

// note is for a caller that is in no transaction.
func (m *mapping) note(bytes int) {
	if m.due(bytes) {
		m.release()
	}
}

func (m *mapping) release() {
	_ = m.db.View(func(tx *bbolt.Tx) error { // it fails only once the file is closed and unmapped
		m.releaseIn(tx)
		return nil
	})
}

func (m *mapping) releaseIn(tx *bbolt.Tx) {
	m.since.Store(0)
	dropPages(m.db.Info().Data, uintptr(tx.Size()))
}

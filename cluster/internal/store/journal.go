package store

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/faults"
)

// JournalLimit is the most revocations that a journal holds.
const JournalLimit = 100_000

// ErrJournalFull means that nothing more was journalled.
var ErrJournalFull = errors.New("the journal of revocations awaiting a quorum is full")

// ErrJournalSealed means that the node is leaving its cluster, and journals nothing more.
var ErrJournalSealed = errors.New("this node has stopped serving; ask another")

// Journal keeps revocations on disk until they are committed. An entry is
// visible only once it is durable.
type Journal struct {
	db   *bbolt.DB
	disk *Disk
	// raiseFormat is called before an entry is stored, so that a release which would
	// overlook that entry refuses the directory.
	raiseFormat func(int) error
	// size and bulk count all entries and the bulk ones. They let checks skip the lock.
	size, bulk atomic.Int64

	// changing is shared by additions and exclusive for removals, so that
	// disk and memory see the two in the same order.
	changing sync.RWMutex
	sealed   bool // guarded by changing

	mu       sync.RWMutex
	entries  map[target][]Pending
	reserved int
	serial   uint64
}

func openJournal(path string, disk *Disk, raiseFormat func(int) error) (*Journal, error) {
	db, err := bbolt.Open(path, 0o600, boltOptions(disk.readOnly))
	if err != nil {
		return nil, err
	}
	db.MaxBatchDelay = time.Millisecond
	j := &Journal{db: db, disk: disk, raiseFormat: raiseFormat, entries: make(map[target][]Pending)}
	if err := db.View(j.load); err != nil {
		db.Close()
		return nil, err
	}
	return j, nil
}

func (j *Journal) load(tx *bbolt.Tx) error {
	for format := firstFormat; format <= fsm.FormatVersion; format++ {
		b := tx.Bucket(journalBucket(format))
		if b == nil {
			continue
		}
		err := b.ForEach(func(k, v []byte) error {
			var p Pending
			if err := json.Unmarshal(v, &p); err != nil || !p.Valid() || string(k) != string(p.diskKey()) {
				return fmt.Errorf("journal entry %q is unreadable", k)
			}
			j.remember(p)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// position returns the place of p's twin among the entries with its target, or -1.
func (j *Journal) position(p Pending) int {
	return slices.IndexFunc(j.entries[p.target()], func(e Pending) bool { return e.Before == p.Before })
}

func (j *Journal) remember(p Pending) {
	if i := j.position(p); i < 0 {
		j.serial++
		p.Serial = j.serial
		j.entries[p.target()] = append(j.entries[p.target()], p)
		j.count(p, 1)
	} else if first := &j.entries[p.target()][i]; first.Tombstone < p.Tombstone {
		j.serial++ // so that it is passed on again
		first.Tombstone, first.Serial = p.Tombstone, j.serial
	}
}

// twin returns the entry for the same sessions as p.
func (j *Journal) twin(p Pending) (Pending, bool) {
	j.mu.RLock()
	defer j.mu.RUnlock()
	if i := j.position(p); i >= 0 {
		return j.entries[p.target()][i], true
	}
	return Pending{}, false
}

func (j *Journal) forget(p Pending) {
	if i := j.position(p); i >= 0 {
		t := p.target()
		if j.entries[t] = slices.Delete(j.entries[t], i, i+1); len(j.entries[t]) == 0 {
			delete(j.entries, t)
		}
		j.count(p, -1)
	}
}

func (j *Journal) count(p Pending, change int64) {
	if p.IsBulk() {
		j.bulk.Add(change)
	}
	j.size.Add(change)
}

// Len counts the entries.
func (j *Journal) Len() int { return int(j.size.Load()) }

// HasBulk reports whether there is an entry for an era or a subject.
func (j *Journal) HasBulk() bool { return j.bulk.Load() > 0 }

// Has reports whether adding p would change nothing.
func (j *Journal) Has(p Pending) bool {
	first, ok := j.twin(p)
	return ok && first.Tombstone >= p.Tombstone
}

// Lookup finds the entry that names a session by its id.
func (j *Journal) Lookup(key fsm.Key) (Pending, bool) { return j.Covering(&fsm.Record{Key: key}) }

// Covering finds an entry that revokes r: by its id, or else by its era or its subject.
func (j *Journal) Covering(r *fsm.Record) (Pending, bool) {
	if j.Len() == 0 {
		return Pending{}, false
	}
	j.mu.RLock()
	defer j.mu.RUnlock()
	for _, t := range [...]target{{realm: r.Realm, id: r.ID}, {realm: r.Realm, era: r.Era}, {realm: r.Realm, subject: r.Subject}} {
		for _, p := range j.entries[t] {
			if p.selector().Matches(r) {
				return p, true
			}
		}
	}
	return Pending{}, false
}

// After lists the entries whose serial is above the given one, oldest first.
func (j *Journal) After(serial uint64) []Pending {
	j.mu.RLock()
	defer j.mu.RUnlock()
	if serial >= j.serial {
		return nil
	}
	list := slices.Concat(slices.Collect(maps.Values(j.entries))...)
	list = slices.DeleteFunc(list, func(p Pending) bool { return p.Serial <= serial })
	slices.SortFunc(list, func(a, b Pending) int { return cmp.Compare(a.Serial, b.Serial) })
	return list
}

// Seal waits for the additions under way, and makes every later one fail.
func (j *Journal) Seal() {
	j.changing.Lock()
	defer j.changing.Unlock()
	j.sealed = true
}

// Add returns once the entries are on disk. Of two for the same sessions, the first stands,
// but with the longer tombstone.
func (j *Journal) Add(entries ...Pending) error {
	for _, p := range entries {
		if err := j.raiseFormat(p.Format()); err != nil {
			return err
		}
	}
	j.changing.RLock()
	defer j.changing.RUnlock()
	if j.sealed {
		return ErrJournalSealed
	}
	j.mu.Lock()
	full := j.Len()+j.reserved+len(entries) > JournalLimit
	if !full {
		j.reserved += len(entries)
	}
	j.mu.Unlock()
	if full {
		return ErrJournalFull
	}
	err := j.update(entries, func(b *bbolt.Bucket, p Pending) error {
		if stored := b.Get(p.diskKey()); stored != nil {
			var first Pending
			if err := json.Unmarshal(stored, &first); err != nil || first.Tombstone >= p.Tombstone {
				return err
			}
			first.Tombstone = p.Tombstone
			p = first
		}
		value, err := json.Marshal(p)
		if err != nil {
			return err
		}
		return b.Put(p.diskKey(), value)
	})
	j.mu.Lock()
	defer j.mu.Unlock()
	j.reserved -= len(entries)
	if err != nil {
		return err
	}
	for _, p := range entries {
		j.remember(p)
	}
	return nil
}

// Remove forgets entries that have been committed. One that has since been given a
// longer tombstone stays, to be committed again.
func (j *Journal) Remove(entries []Pending) error {
	j.changing.Lock()
	defer j.changing.Unlock()
	entries = slices.DeleteFunc(slices.Clone(entries), func(p Pending) bool {
		now, _ := j.twin(p)
		return now.Tombstone > p.Tombstone
	})
	if err := j.update(entries, func(b *bbolt.Bucket, p Pending) error { return b.Delete(p.diskKey()) }); err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, p := range entries {
		j.forget(p)
	}
	return nil
}

func (j *Journal) update(entries []Pending, change func(*bbolt.Bucket, Pending) error) error {
	return j.disk.write(faults.Journal, func() error {
		return j.db.Batch(func(tx *bbolt.Tx) error {
			for _, p := range entries {
				b, err := tx.CreateBucketIfNotExists(p.bucket())
				if err != nil {
					return err
				}
				if err := change(b, p); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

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

// journalBucket names the format of its values.
const journalBucket = "revocations/1"

// ErrJournalFull means that nothing more was journalled.
var ErrJournalFull = errors.New("the journal of revocations awaiting a quorum is full")

// Pending is a revocation that awaits a quorum. Its JSON is both the stored
// and the gossiped form.
type Pending struct {
	Realm     string       `json:"realm"`
	ID        string       `json:"id"`
	By        string       `json:"by"`
	Via       string       `json:"via"`
	Reason    string       `json:"reason"`
	Tombstone fsm.Duration `json:"tombstone_ms,omitempty"`
	At        fsm.Time     `json:"at_ms"`
	// Serial orders the entries within one run of the process.
	Serial uint64 `json:"-"`
}

// NewPending journals c as of now.
func NewPending(c fsm.Revoke, now fsm.Time) Pending {
	return Pending{Realm: c.Realm, ID: c.ID, By: c.By, Via: c.Via, Reason: c.Reason, Tombstone: c.Tombstone, At: now}
}

// Key names the session.
func (p Pending) Key() fsm.Key { return fsm.Key{Realm: p.Realm, ID: p.ID} }

// Command commits the revocation.
func (p Pending) Command() fsm.Revoke {
	return fsm.Revoke{Key: p.Key(), Attribution: fsm.Attribution{By: p.By, Via: p.Via, Reason: p.Reason}, Tombstone: p.Tombstone}
}

func (p Pending) diskKey() []byte { return []byte(p.Realm + "\x00" + p.ID) }

// Journal keeps revocations on disk until they are committed. An entry is
// visible only once it is durable.
type Journal struct {
	db   *bbolt.DB
	disk *Disk
	size atomic.Int64 // lets checks skip the lock when the journal is empty

	// changing is shared by additions and exclusive for removals, so that
	// disk and memory see the two in the same order.
	changing sync.RWMutex

	mu       sync.RWMutex
	entries  map[fsm.Key]Pending
	reserved int
	serial   uint64
}

func openJournal(path string, disk *Disk) (*Journal, error) {
	db, err := bbolt.Open(path, 0o600, boltOptions())
	if err != nil {
		return nil, err
	}
	db.MaxBatchDelay = time.Millisecond
	j := &Journal{db: db, disk: disk, entries: make(map[fsm.Key]Pending)}
	err = db.Update(func(tx *bbolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists([]byte(journalBucket))
		if err != nil {
			return err
		}
		return b.ForEach(func(k, v []byte) error {
			var p Pending
			if err := json.Unmarshal(v, &p); err != nil || string(k) != string(p.diskKey()) {
				return fmt.Errorf("journal entry %q is unreadable", k)
			}
			j.remember(p)
			return nil
		})
	})
	if err != nil {
		db.Close()
		return nil, err
	}
	return j, nil
}

func (j *Journal) remember(p Pending) {
	if _, known := j.entries[p.Key()]; !known {
		j.serial++
		p.Serial = j.serial
		j.entries[p.Key()] = p
		j.size.Store(int64(len(j.entries)))
	}
}

// Len counts the entries.
func (j *Journal) Len() int { return int(j.size.Load()) }

// Lookup finds the entry for a session.
func (j *Journal) Lookup(key fsm.Key) (Pending, bool) {
	if j.Len() == 0 {
		return Pending{}, false
	}
	j.mu.RLock()
	defer j.mu.RUnlock()
	p, ok := j.entries[key]
	return p, ok
}

// After lists the entries whose serial is above the given one, oldest first.
func (j *Journal) After(serial uint64) []Pending {
	j.mu.RLock()
	defer j.mu.RUnlock()
	if serial >= j.serial {
		return nil
	}
	list := slices.DeleteFunc(slices.Collect(maps.Values(j.entries)), func(p Pending) bool { return p.Serial <= serial })
	slices.SortFunc(list, func(a, b Pending) int { return cmp.Compare(a.Serial, b.Serial) })
	return list
}

// Add returns once the entries are on disk. The first entry for a session stands.
func (j *Journal) Add(entries ...Pending) error {
	j.changing.RLock()
	defer j.changing.RUnlock()
	j.mu.Lock()
	full := len(j.entries)+j.reserved+len(entries) > JournalLimit
	if !full {
		j.reserved += len(entries)
	}
	j.mu.Unlock()
	if full {
		return ErrJournalFull
	}
	err := j.update(entries, func(b *bbolt.Bucket, p Pending) error {
		if b.Get(p.diskKey()) != nil {
			return nil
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

// Remove forgets entries that have been committed.
func (j *Journal) Remove(entries []Pending) error {
	j.changing.Lock()
	defer j.changing.Unlock()
	if err := j.update(entries, func(b *bbolt.Bucket, p Pending) error { return b.Delete(p.diskKey()) }); err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, p := range entries {
		delete(j.entries, p.Key())
	}
	j.size.Store(int64(len(j.entries)))
	return nil
}

func (j *Journal) update(entries []Pending, change func(*bbolt.Bucket, Pending) error) error {
	return j.disk.write(faults.Journal, func() error {
		return j.db.Batch(func(tx *bbolt.Tx) error {
			b := tx.Bucket([]byte(journalBucket))
			for _, p := range entries {
				if err := change(b, p); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

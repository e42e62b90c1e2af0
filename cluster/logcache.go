package cluster

import (
	"sync"

	"github.com/hashicorp/raft"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
)

// cachedEntries is the most entries that Raft reads from memory.
const cachedEntries = 512

// logCache keeps the newest entries of the log in memory. Unlike Raft's own cache
// it is limited in bytes too, since one entry may have a mebibyte.
type logCache struct {
	*store.Log
	maxBytes uint64

	mu      sync.RWMutex
	entries []*raft.Log // with consecutive indexes
	bytes   uint64
}

// GetLog implements raft.LogStore.
func (c *logCache) GetLog(index uint64, into *raft.Log) error {
	if e := c.cached(index); e != nil {
		*into = *e
		return nil
	}
	return c.Log.GetLog(index, into)
}

func (c *logCache) cached(index uint64) *raft.Log {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if len(c.entries) == 0 || index < c.entries[0].Index || index-c.entries[0].Index >= uint64(len(c.entries)) {
		return nil
	}
	return c.entries[index-c.entries[0].Index]
}

// StoreLog implements raft.LogStore.
func (c *logCache) StoreLog(e *raft.Log) error { return c.StoreLogs([]*raft.Log{e}) }

// StoreLogs implements raft.LogStore.
func (c *logCache) StoreLogs(entries []*raft.Log) error {
	if err := c.Log.StoreLogs(entries); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, e := range entries {
		if n := len(c.entries); n > 0 && c.entries[n-1].Index+1 != e.Index {
			c.entries, c.bytes = nil, 0
		}
		// The leader's entry is part of a future, which holds the batch's outcomes too.
		c.entries, c.bytes = append(c.entries, new(*e)), c.bytes+uint64(len(e.Data))
	}
	for len(c.entries) > cachedEntries || c.bytes > c.maxBytes {
		c.bytes -= uint64(len(c.entries[0].Data))
		c.entries[0], c.entries = nil, c.entries[1:]
	}
	return nil
}

// DeleteRange implements raft.LogStore.
func (c *logCache) DeleteRange(from, to uint64) error {
	c.clear()
	return c.Log.DeleteRange(from, to)
}

func (c *logCache) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.entries, c.bytes = nil, 0
}

// release lets go of all that can be read from the disk again.
func (c *logCache) release() {
	c.clear()
	c.ReleaseMemory()
}

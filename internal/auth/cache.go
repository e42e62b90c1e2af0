package auth

import (
	"crypto/sha256"
	"sync"
	"time"
)

// cacheGeneration is how many results each half of the cache holds.
const cacheGeneration = 8192

// digest stands in for a token, so that none is kept in memory.
type digest [sha256.Size]byte

// digestOf hashes a token of any length without allocating.
func digestOf(token string) (d digest) {
	var chunk [512]byte
	h := sha256.New()
	for len(token) > 0 {
		n := copy(chunk[:], token)
		h.Write(chunk[:n])
		token = token[n:]
	}
	h.Sum(d[:0])
	return d
}

// tokenResult is what checking one token gave, and until when that may be reused.
type tokenResult struct {
	principal Principal
	err       error
	checked   moment
	until     time.Time
}

// cache keeps results in two generations. When the young one is full it
// replaces the old one, so that tokens in use stay and the rest drop out.
type cache struct {
	mu         sync.RWMutex
	young, old map[digest]tokenResult
}

func (c *cache) get(d digest, now moment) (tokenResult, bool) {
	c.mu.RLock()
	v, young := c.young[d]
	if !young {
		v = c.old[d]
	}
	c.mu.RUnlock()
	if !now.Before(v.until) || !now.continues(v.checked) {
		return tokenResult{}, false
	}
	if !young {
		c.put(d, v)
	}
	return v, true
}

func (c *cache) put(d digest, v tokenResult) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.young == nil || len(c.young) >= cacheGeneration {
		c.young, c.old = map[digest]tokenResult{}, c.young
	}
	c.young[d] = v
}

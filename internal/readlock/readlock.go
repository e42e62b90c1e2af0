// Package readlock has a readers' lock for data that every core reads all the time.
//
// Each reader of a sync.RWMutex writes to the same word, so a second core adds little.
// Here each processor mostly has a lock of its own, and a writer takes them all.
package readlock

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"unsafe"
)

// maxParts bounds what a write costs. Beyond that many processors, some share a part.
const maxParts = 16

// A Mutex is used like a sync.RWMutex. The zero value works, but has only one part.
type Mutex struct {
	first  part
	spread *spread // nil unless from Spread
}

// A part fills two cache lines, which processors fetch in pairs.
type part struct {
	sync.RWMutex
	user atomic.Pointer[choice] // the last
	_    [120 - unsafe.Sizeof(sync.RWMutex{})]byte
}

// A choice is the number of the part that one processor uses.
type choice struct{ part int }

type spread struct {
	parts []part
	// choices keeps one for each processor, as a side effect of how a pool works.
	// Nothing but speed depends on that.
	choices sync.Pool
}

// Spread gives m a part for each processor. It must be called before m is used.
func (m *Mutex) Spread() {
	m.spread = &spread{parts: make([]part, min(runtime.GOMAXPROCS(0), maxParts))}
	m.spread.choices.New = func() any { return new(choice) }
}

// Read locks m for reading, and returns the part that the caller must RUnlock.
func (m *Mutex) Read() *sync.RWMutex {
	p := &m.first
	if m.spread != nil {
		p = m.spread.choose()
	}
	p.RLock()
	return &p.RWMutex
}

// choose moves on from a part that another processor has used, until each has its own.
func (s *spread) choose() *part {
	c := s.choices.Get().(*choice)
	if s.parts[c.part].user.Load() != c {
		c.part = rand.IntN(len(s.parts))
		s.parts[c.part].user.Store(c)
	}
	p := &s.parts[c.part]
	s.choices.Put(c)
	return p
}

// RLock locks m for a reader that comes seldom. All those share one part.
func (m *Mutex) RLock() { m.first.RLock() }

// RUnlock undoes RLock.
func (m *Mutex) RUnlock() { m.first.RUnlock() }

// Lock locks m for writing.
func (m *Mutex) Lock() {
	m.first.Lock()
	if m.spread != nil {
		for i := range m.spread.parts {
			m.spread.parts[i].Lock()
		}
	}
}

// Unlock undoes Lock.
func (m *Mutex) Unlock() {
	if m.spread != nil {
		for i := range m.spread.parts {
			m.spread.parts[i].Unlock()
		}
	}
	m.first.Unlock()
}

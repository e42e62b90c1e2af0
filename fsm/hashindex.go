package fsm

import "hash/maphash"

// A hashIndex finds the slot of a row from its key. It holds no keys: the
// caller compares each candidate with the row.
//
// It is split into shards that grow one at a time, so that no insert rehashes
// more than a sliver of it. Each index has a seed of its own, which defeats
// ids chosen to collide. Nothing observable depends on the seed, since an index
// is never iterated.
type hashIndex struct {
	seed   maphash.Seed
	shards [1 << shardBits]shard
}

const shardBits = 9

// A shard is a linearly probed table, at most four fifths full.
type shard struct {
	cells []cell
	count int
}

type cell struct {
	hash uint32
	at   slot
}

func newHashIndex() *hashIndex { return &hashIndex{seed: maphash.MakeSeed()} }

// hashString and hashBytes agree on equal keys. The scope keeps apart the same
// key in different realms.
func (x *hashIndex) hashString(scope uint32, key string) uint64 {
	return scoped(scope, maphash.String(x.seed, key))
}

func (x *hashIndex) hashBytes(scope uint32, key []byte) uint64 {
	return scoped(scope, maphash.Bytes(x.seed, key))
}

func scoped(scope uint32, hash uint64) uint64 {
	const goldenRatio = 0x9e3779b97f4a7c15
	return hash + uint64(scope)*goldenRatio
}

func (x *hashIndex) shard(hash uint64) *shard { return &x.shards[hash>>(64-shardBits)] }

func (s *shard) home(hash uint32) int { return int(uint64(hash) * uint64(len(s.cells)) >> 32) }

func (s *shard) after(i int) int {
	if i+1 == len(s.cells) {
		return 0
	}
	return i + 1
}

// find returns the slot stored under hash that matches, or zero.
func (x *hashIndex) find(hash uint64, matches func(slot) bool) slot {
	s := x.shard(hash)
	if s.count == 0 {
		return 0
	}
	for i := s.home(uint32(hash)); s.cells[i].at != 0; i = s.after(i) {
		if c := s.cells[i]; c.hash == uint32(hash) && matches(c.at) {
			return c.at
		}
	}
	return 0
}

func (x *hashIndex) add(hash uint64, at slot) {
	s := x.shard(hash)
	if s.count++; s.count*5 > len(s.cells)*4 {
		s.resize(max(8, len(s.cells)*3/2))
	}
	s.place(cell{uint32(hash), at})
}

// reserve sizes an empty index for n rows.
func (x *hashIndex) reserve(n int) {
	for i := range x.shards {
		x.shards[i].resize(n / len(x.shards) * 3 / 2)
	}
}

func (s *shard) place(c cell) {
	i := s.home(c.hash)
	for s.cells[i].at != 0 {
		i = s.after(i)
	}
	s.cells[i] = c
}

func (s *shard) resize(size int) {
	old := s.cells
	s.cells = make([]cell, size)
	for _, c := range old {
		if c.at != 0 {
			s.place(c)
		}
	}
}

// remove deletes a slot that is stored under hash. It closes the hole by moving
// later cells back, so that churn leaves nothing behind.
func (x *hashIndex) remove(hash uint64, at slot) {
	s := x.shard(hash)
	hole := s.home(uint32(hash))
	for s.cells[hole].at != at {
		hole = s.after(hole)
	}
	distance := func(from, to int) int { return (to - from + len(s.cells)) % len(s.cells) }
	for i := s.after(hole); s.cells[i].at != 0; i = s.after(i) {
		if distance(s.home(s.cells[i].hash), i) >= distance(hole, i) {
			s.cells[hole], hole = s.cells[i], i
		}
	}
	s.cells[hole] = cell{}
	if s.count--; len(s.cells) > 64 && s.count*8 < len(s.cells) {
		s.resize(len(s.cells) / 2)
	}
}

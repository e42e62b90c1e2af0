package fsm

import (
	"math"
	"slices"
	"sort"
)

// A pair is a slot filed under a key. The key is split so that a pair takes
// 12 bytes, not 16.
type pair struct {
	high int32
	low  uint32
	at   slot
}

func pairOf[K ~int64](key K, at slot) pair { return pair{int32(key >> 32), uint32(key), at} }

// lastPair sorts after every slot filed under key.
func lastPair[K ~int64](key K) pair { return pairOf(key, math.MaxUint32) }

func (p pair) key() int64 { return int64(p.high)<<32 | int64(p.low) }

func (p pair) less(q pair) bool { return p.key() < q.key() || p.key() == q.key() && p.at < q.at }

// An ordered is a sorted set of pairs, kept as a list of sorted runs. Unlike a
// general B-tree it stays full when keys arrive in order, as most of ours do,
// and it can count a range without visiting its members.
type ordered struct {
	runs  []run
	count int
}

type run struct {
	last  pair   // a copy, so that the search for a run stays in one array
	pairs []pair // never empty
}

const (
	runLength = 512
	runGrowth = 64
)

// seek returns the place of the first pair above p. Past the end, r is len(o.runs).
func (o *ordered) seek(p pair) (r, i int) {
	r = sort.Search(len(o.runs), func(r int) bool { return p.less(o.runs[r].last) })
	if r == len(o.runs) {
		return r, 0
	}
	pairs := o.runs[r].pairs
	return r, sort.Search(len(pairs), func(i int) bool { return p.less(pairs[i]) })
}

// first returns the least pair. If there is none, its slot is zero.
func (o *ordered) first() pair {
	if o.count == 0 {
		return pair{}
	}
	return o.runs[0].pairs[0]
}

// after returns the least pair above p. If there is none, its slot is zero.
func (o *ordered) after(p pair) pair {
	r, i := o.seek(p)
	if r == len(o.runs) {
		return pair{}
	}
	return o.runs[r].pairs[i]
}

func (o *ordered) countAfter(p pair) int {
	r, i := o.seek(p)
	n := -i
	for _, run := range o.runs[r:] {
		n += len(run.pairs)
	}
	return n
}

// countBetween counts the pairs above from, up to and including to.
func (o *ordered) countBetween(from, to pair) int {
	first, skipped := o.seek(from)
	last, n := o.seek(to)
	for _, run := range o.runs[first:last] {
		n += len(run.pairs)
	}
	return n - skipped
}

// add inserts p, which must be absent.
func (o *ordered) add(p pair) {
	o.count++
	r, i := o.seek(p)
	if i == 0 && r > 0 && len(o.runs[r-1].pairs) < runLength {
		r, i = r-1, len(o.runs[r-1].pairs)
	}
	if r == len(o.runs) {
		o.runs = append(o.runs, run{p, []pair{p}})
		return
	}
	if pairs := o.runs[r].pairs; len(pairs) == runLength {
		const half = runLength / 2
		o.runs = slices.Insert(o.runs, r, run{})
		o.set(r, slices.Clone(pairs[:half]))
		o.set(r+1, slices.Clone(pairs[half:]))
		if i > half {
			r, i = r+1, i-half
		}
	}
	pairs := o.runs[r].pairs
	if len(pairs) == cap(pairs) {
		pairs = append(make([]pair, 0, min(len(pairs)+runGrowth, runLength)), pairs...)
	}
	o.set(r, slices.Insert(pairs, i, p))
}

func (o *ordered) set(r int, pairs []pair) { o.runs[r] = run{pairs[len(pairs)-1], pairs} }

// remove deletes p, which must be present.
func (o *ordered) remove(p pair) {
	o.count--
	p.at--
	r, i := o.seek(p)
	pairs := o.runs[r].pairs
	switch {
	case len(pairs) == 1:
		o.runs = slices.Delete(o.runs, r, r+1)
		return
	case i == 0:
		pairs = pairs[1:] // queues are taken from the front
	default:
		pairs = slices.Delete(pairs, i, i+1)
	}
	if r > 0 && len(o.runs[r-1].pairs)+len(pairs) <= runLength/2 {
		o.set(r-1, slices.Concat(o.runs[r-1].pairs, pairs))
		o.runs = slices.Delete(o.runs, r, r+1)
		return
	}
	if len(pairs) == runLength/4 {
		pairs = slices.Clone(pairs) // lets go of a mostly empty array
	}
	o.set(r, pairs)
}

// orderedOf builds a set from distinct pairs, which it sorts in place.
func orderedOf(pairs []pair) ordered {
	slices.SortFunc(pairs, func(p, q pair) int {
		if p.less(q) {
			return -1
		}
		return 1
	})
	o := ordered{count: len(pairs)}
	for chunk := range slices.Chunk(pairs, runLength) {
		o.runs = append(o.runs, run{chunk[len(chunk)-1], slices.Clone(chunk)})
	}
	return o
}

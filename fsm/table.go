package fsm

import (
	"math/bits"
	"slices"
	"sync/atomic"
)

// A slot numbers a row of a table, from 1. Zero means none.
//
// A new row always takes the lowest free slot, and snapshots keep slots. They
// are therefore the same on every node, and can break ties and serve as cursors.
type slot uint32

const pageRows = 256

// A page holds rows and their texts. Apart from longValue, no T has pointers, so the
// garbage collector sees two objects for every 256 rows and looks inside neither.
type page[T any] struct {
	// text is only ever appended to or replaced, so copies of a page share it.
	text       []byte
	generation uint64
	used       [pageRows / 64]uint64
	count      int
	textBytes  int // of text, those that a row refers to
	rows       [pageRows]row[T]
}

type row[T any] struct {
	value        T
	offset, size uint32 // of the row's text
}

func (p *page[T]) has(i int) bool { return p.used[i/64]&(1<<(i%64)) != 0 }

func (p *page[T]) textOf(i int) []byte {
	r := &p.rows[i]
	return p.text[r.offset : r.offset+r.size : r.offset+r.size]
}

func (p *page[T]) firstFree() int {
	for w, word := range p.used {
		if ^word != 0 {
			return w*64 + bits.TrailingZeros64(^word)
		}
	}
	return pageRows
}

func (p *page[T]) put(i int, value T, text []byte) {
	p.used[i/64] |= 1 << (i % 64)
	p.count++
	p.rows[i] = row[T]{value: value}
	p.setText(i, text)
}

func (p *page[T]) setText(i int, text []byte) {
	p.textBytes += len(text) - int(p.rows[i].size)
	p.rows[i].offset, p.rows[i].size = 0, 0
	if len(p.text)+len(text) > cap(p.text) {
		p.compact(p.spare(len(p.text)+len(text) > p.textBytes))
	}
	p.rows[i].offset, p.rows[i].size = uint32(len(p.text)), uint32(len(text))
	p.text = append(p.text, text...)
}

// spare is the room to leave beyond the live texts. A page that is being filled gets what
// its free rows are likely to need, so that it ends up nearly exact. One whose texts
// come and go gets an eighth, so that it is seldom copied.
func (p *page[T]) spare(churns bool) int {
	const longestGuess = 64
	free, average := pageRows-p.count, p.textBytes/p.count
	guess := free * min(average, longestGuess)
	if churns {
		return max(guess, p.textBytes/8)
	}
	return max(guess, min(free*average, 3*p.textBytes))
}

// shed lets go of the texts that were removed or replaced, once they are a fifth of all.
func (p *page[T]) shed() {
	const leastWorthwhile = 2 << 10
	if len(p.text)-p.textBytes > max(p.textBytes/4, leastWorthwhile) {
		p.compact(0)
	}
}

// compact moves the live texts to a new buffer, with room for textBytes and spare.
func (p *page[T]) compact(spare int) {
	text := slices.Grow([]byte(nil), p.textBytes+spare)
	for i := range p.rows {
		old := p.textOf(i)
		p.rows[i].offset = uint32(len(text))
		text = append(text, old...)
	}
	p.text = text
}

// A table stores fixed-size values, each with a text of any length, in pages
// that are copied on write while a snapshot is open.
type table[T any] struct {
	pages []*page[T] // nil where a page is empty; the last is never nil
	count int
	// usedPages counts those that are not nil, and textBytes sums up theirs.
	usedPages, textBytes int
	// vacant has a bit for each page that has a free row.
	vacant []uint64
	// Pages of an earlier generation may be shared with one of the open views.
	generation uint64
	views      atomic.Int32
}

func locate(at slot) (pageNumber, rowNumber int) {
	return int((at - 1) / pageRows), int((at - 1) % pageRows)
}

func slotOf(pageNumber, rowNumber int) slot { return slot(pageNumber*pageRows + rowNumber + 1) }

func (t *table[T]) has(at slot) bool {
	n, i := locate(at)
	return at != 0 && n < len(t.pages) && t.pages[n] != nil && t.pages[n].has(i)
}

// get returns a row for reading. The pointer is good until the next change.
func (t *table[T]) get(at slot) *T {
	n, i := locate(at)
	return &t.pages[n].rows[i].value
}

func (t *table[T]) text(at slot) []byte {
	n, i := locate(at)
	return t.pages[n].textOf(i)
}

// edit returns a row for writing. The pointer is good until the next freeze.
func (t *table[T]) edit(at slot) *T {
	n, i := locate(at)
	return &t.own(n).rows[i].value
}

func (t *table[T]) setText(at slot, text []byte) {
	n, i := locate(at)
	p := t.own(n)
	growth := len(text) - int(p.rows[i].size)
	t.textBytes += growth
	if p.setText(i, text); growth < 0 {
		p.shed()
	}
}

// dropFreedText leaves in page n none of the bytes of texts that were removed or
// replaced. It reports whether the table reaches as far as that page.
func (t *table[T]) dropFreedText(n int) (exists bool) {
	if n >= len(t.pages) {
		return false
	}
	if p := t.pages[n]; p != nil && p.textBytes < len(p.text) {
		t.own(n).compact(0)
	}
	return true
}

// own returns page n, which no view shares.
func (t *table[T]) own(n int) *page[T] {
	p := t.pages[n]
	switch {
	case p == nil:
		p = new(page[T])
		t.usedPages++
	case p.generation == t.generation:
		return p
	case t.views.Load() > 0:
		clone := *p
		p = &clone
	}
	p.generation = t.generation
	t.pages[n] = p
	return p
}

func (t *table[T]) add(value T, text []byte) slot {
	n := t.firstVacant()
	if n == len(t.pages) {
		t.appendPage(nil)
	}
	p := t.own(n)
	i := p.firstFree()
	p.put(i, value, text)
	t.count++
	t.textBytes += len(text)
	if p.count == pageRows {
		t.vacant[n/64] &^= 1 << (n % 64)
	}
	return slotOf(n, i)
}

func (t *table[T]) firstVacant() int {
	for w, word := range t.vacant {
		if word != 0 {
			return min(w*64+bits.TrailingZeros64(word), len(t.pages))
		}
	}
	return len(t.pages)
}

func (t *table[T]) appendPage(p *page[T]) {
	n := len(t.pages)
	t.pages = append(t.pages, p)
	if n/64 == len(t.vacant) {
		t.vacant = append(t.vacant, 0)
	}
	if p != nil {
		t.count += p.count
		t.usedPages++
		t.textBytes += p.textBytes
	}
	if p == nil || p.count < pageRows {
		t.vacant[n/64] |= 1 << (n % 64)
	}
}

func (t *table[T]) remove(at slot) {
	n, i := locate(at)
	p := t.own(n)
	p.used[i/64] &^= 1 << (i % 64)
	p.textBytes -= int(p.rows[i].size)
	t.textBytes -= int(p.rows[i].size)
	p.rows[i] = row[T]{}
	p.count--
	t.count--
	t.vacant[n/64] |= 1 << (n % 64)
	if p.count == 0 {
		t.pages[n] = nil
		t.usedPages--
	} else {
		p.shed()
	}
	for len(t.pages) > 0 && t.pages[len(t.pages)-1] == nil {
		t.pages = t.pages[:len(t.pages)-1]
	}
}

// next returns the first slot in use above after, or zero.
func (t *table[T]) next(after slot) slot {
	for n, i := int(after/pageRows), int(after%pageRows); n < len(t.pages); n, i = n+1, 0 {
		for p := t.pages[n]; p != nil && i < pageRows; i++ {
			if p.has(i) {
				return slotOf(n, i)
			}
		}
	}
	return 0
}

// A view is a table as it was at one moment. It needs no lock.
type view[T any] struct {
	pages []*page[T]
	open  *atomic.Int32
}

func (t *table[T]) freeze() view[T] {
	t.generation++
	t.views.Add(1)
	return view[T]{slices.Clone(t.pages), &t.views}
}

func (v view[T]) release() { v.open.Add(-1) }

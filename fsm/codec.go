package fsm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// ErrCorrupt is wrapped by every error about bytes that cannot be decoded.
var ErrCorrupt = errors.New("damaged data")

// An encoder appends values to buf. Integers are varints, and strings and
// lists start with their length.
type encoder struct {
	buf []byte
	// format is that of the command, outcomes or snapshot being written. A field
	// that format 2 added is written only if it is at least format2.
	format int
}

func (e *encoder) byte(v byte)         { e.buf = append(e.buf, v) }
func (e *encoder) uint(v uint64)       { e.buf = binary.AppendUvarint(e.buf, v) }
func (e *encoder) int(v int)           { e.uint(uint64(v)) }
func (e *encoder) slot(v slot)         { e.uint(uint64(v)) }
func (e *encoder) time(v Time)         { e.buf = binary.AppendVarint(e.buf, int64(v)) }
func (e *encoder) duration(v Duration) { e.buf = binary.AppendVarint(e.buf, int64(v)) }
func (e *encoder) digest(v Digest)     { e.buf = append(e.buf, v[:]...) }

func (e *encoder) bool(v bool) {
	if v {
		e.byte(1)
	} else {
		e.byte(0)
	}
}

func (e *encoder) string(v string) {
	e.int(len(v))
	e.buf = append(e.buf, v...)
}

func (e *encoder) bytes(v []byte) {
	e.int(len(v))
	e.buf = append(e.buf, v...)
}

func (e *encoder) strings(v []string) {
	e.int(len(v))
	for _, s := range v {
		e.string(s)
	}
}

// A decoder consumes what an encoder wrote. After the first error every read
// returns zero, so callers check once, with finish.
type decoder struct {
	buf    []byte
	format int // as in encoder
	err    error
}

func (d *decoder) fail(format string, args ...any) {
	if d.err == nil {
		d.err = fmt.Errorf("%w: %s", ErrCorrupt, fmt.Sprintf(format, args...))
	}
	d.buf = nil
}

// finish returns the first error, or one about bytes that are left over.
func (d *decoder) finish() error {
	if len(d.buf) > 0 {
		d.fail("%d bytes left over", len(d.buf))
	}
	return d.err
}

// take returns the next n bytes without copying them.
func (d *decoder) take(n int) []byte {
	if n > len(d.buf) {
		d.fail("ends early")
		return nil
	}
	v := d.buf[:n:n]
	d.buf = d.buf[n:]
	return v
}

func (d *decoder) byte() byte {
	if v := d.take(1); len(v) == 1 {
		return v[0]
	}
	return 0
}

func (d *decoder) uint() uint64 {
	v, n := binary.Uvarint(d.buf)
	if n <= 0 {
		d.fail("bad number")
		return 0
	}
	d.buf = d.buf[n:]
	return v
}

func (d *decoder) atMost(limit uint64) uint64 {
	v := d.uint()
	if v > limit {
		d.fail("number %d is above %d", v, limit)
		return 0
	}
	return v
}

func (d *decoder) signed() int64 {
	v := d.uint()
	return int64(v>>1) ^ -int64(v&1)
}

func (d *decoder) bool() bool         { return d.atMost(1) == 1 }
func (d *decoder) int() int           { return int(d.atMost(math.MaxInt)) }
func (d *decoder) slot() slot         { return slot(d.atMost(math.MaxUint32)) }
func (d *decoder) time() Time         { return Time(d.signed()) }
func (d *decoder) duration() Duration { return Duration(d.signed()) }
func (d *decoder) state() State       { return State(d.atMost(uint64(Expired))) }

// count reads the length of a list. Every element takes at least a byte, so
// damaged input cannot ask for a huge allocation.
func (d *decoder) count() int { return int(d.atMost(uint64(len(d.buf)))) }

// view reads a byte string without copying it.
func (d *decoder) view() []byte   { return d.take(d.count()) }
func (d *decoder) string() string { return string(d.view()) }

func (d *decoder) digest() (v Digest) {
	copy(v[:], d.take(len(v)))
	return v
}

func (d *decoder) strings() []string { return decodeList(d, (*decoder).string) }

// decodeList reads a count and that many elements. An empty list is nil.
func decodeList[T any](d *decoder, element func(*decoder) T) []T {
	n := d.count()
	if n == 0 {
		return nil
	}
	list := make([]T, 0, min(n, 1024))
	for ; n > 0 && d.err == nil; n-- {
		list = append(list, element(d))
	}
	return list
}

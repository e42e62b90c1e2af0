package resp

import (
	"bufio"
	"io"
	"strconv"
	"strings"
	"sync"
)

// outputSize is the most that one TLS record holds.
const outputSize = 16 << 10

// A writer encodes replies. It borrows a buffer from the first reply of a burst
// until the flush, so an idle connection has none. When the buffer is full it
// writes, and so waits for a peer that does not read.
type writer struct {
	to      io.Writer
	buffers *sync.Pool // of *bufio.Writer
	buffer  *bufio.Writer
	resp3   bool
}

func (w *writer) borrow() *bufio.Writer {
	if w.buffer == nil {
		w.buffer = w.buffers.Get().(*bufio.Writer)
		w.buffer.Reset(w.to)
	}
	return w.buffer
}

// flush also returns the error of any write since the last flush.
func (w *writer) flush() error {
	if w.buffer == nil {
		return nil
	}
	err := w.buffer.Flush()
	w.buffer.Reset(nil)
	w.buffers.Put(w.buffer)
	w.buffer = nil
	return err
}

func (w *writer) raw(s string) { _, _ = w.borrow().WriteString(s) }

func (w *writer) number(kind byte, n int64) {
	b := w.borrow()
	line := strconv.AppendInt(append(b.AvailableBuffer(), kind), n, 10)
	_, _ = b.Write(append(line, '\r', '\n'))
}

func (w *writer) ok()             { w.raw("+OK\r\n") }
func (w *writer) integer(n int64) { w.number(':', n) }
func (w *writer) array(n int)     { w.number('*', int64(n)) }

// pairs begins a map, which RESP2 has as an array of keys and values.
func (w *writer) pairs(n int) {
	if w.resp3 {
		w.number('%', int64(n))
	} else {
		w.array(2 * n)
	}
}

func (w *writer) null() {
	if w.resp3 {
		w.raw("_\r\n")
	} else {
		w.raw("$-1\r\n")
	}
}

func (w *writer) bytes(b []byte) {
	w.number('$', int64(len(b)))
	_, _ = w.buffer.Write(b)
	w.raw("\r\n")
}

func (w *writer) strings(all ...string) {
	for _, s := range all {
		w.number('$', int64(len(s)))
		w.raw(s)
		w.raw("\r\n")
	}
}

// stringOrNull gives a null for the empty string.
func (w *writer) stringOrNull(s string) {
	if s == "" {
		w.null()
	} else {
		w.strings(s)
	}
}

// text is a string for people to read.
func (w *writer) text(s string) {
	if !w.resp3 {
		w.strings(s)
		return
	}
	w.number('=', int64(len("txt:")+len(s)))
	w.raw("txt:" + s + "\r\n")
}

// fault keeps an error to one line, whatever went into it.
func (w *writer) fault(f fault) {
	w.raw("-")
	w.raw(strings.Map(func(r rune) rune { return max(r, ' ') }, string(f)))
	w.raw("\r\n")
}

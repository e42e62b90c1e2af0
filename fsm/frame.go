package fsm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// A snapshot is a series of frames. Each is a 4-byte length, a payload, and the
// CRC-32C of all the lengths and payloads so far. Damage is therefore found before
// the payload is parsed, and so is a frame that is missing or out of place.

type frameWriter struct {
	w       io.Writer
	payload encoder
	sum     uint32
	written int64
	err     error
}

func checksum(sum uint32, data []byte) uint32 {
	return crc32.Update(sum, crc32.MakeTable(crc32.Castagnoli), data)
}

// frame writes what fill encodes. After an error it does nothing.
func (f *frameWriter) frame(fill func(*encoder)) {
	if f.err != nil {
		return
	}
	f.payload.buf = append(f.payload.buf[:0], 0, 0, 0, 0)
	fill(&f.payload)
	binary.BigEndian.PutUint32(f.payload.buf, uint32(len(f.payload.buf)-4))
	f.sum = checksum(f.sum, f.payload.buf)
	f.payload.buf = binary.BigEndian.AppendUint32(f.payload.buf, f.sum)
	f.write(f.payload.buf)
}

func (f *frameWriter) write(data []byte) {
	n, err := f.w.Write(data)
	f.written, f.err = f.written+int64(n), err
}

type frameReader struct {
	r      io.Reader
	buf    bytes.Buffer
	sum    uint32
	format int // as the first frame says
	err    error
}

// frame passes the next payload to parse, which must consume all of it and keep
// none of it. After an error it does nothing.
func (f *frameReader) frame(parse func(*decoder)) {
	f.buf.Reset()
	if !f.read(4) || !f.read(int64(binary.BigEndian.Uint32(f.buf.Bytes()))+4) {
		return
	}
	data := f.buf.Bytes()
	data, sum := data[:len(data)-4], data[len(data)-4:]
	if f.sum = checksum(f.sum, data); f.sum != binary.BigEndian.Uint32(sum) {
		f.err = fmt.Errorf("%w: the checksum does not match", ErrCorrupt)
		return
	}
	d := decoder{buf: data[4:], format: f.format}
	parse(&d)
	f.format, f.err = d.format, d.finish()
}

// read appends n bytes to buf. Beyond the size of a page of the largest rows it
// grows only as they arrive: a damaged length cannot ask for a huge allocation.
func (f *frameReader) read(n int64) bool {
	const largestPage = 5 << 20
	if f.err == nil {
		if int64(f.buf.Available()) < n+bytes.MinRead {
			f.buf.Grow(int(min(n+n/8, largestPage)) + bytes.MinRead)
		}
		_, f.err = io.CopyN(&f.buf, f.r, n)
	}
	if errors.Is(f.err, io.EOF) {
		f.err = fmt.Errorf("%w: it is truncated", ErrCorrupt)
	}
	return f.err == nil
}

// finish returns the first error, or one about data after the last frame.
func (f *frameReader) finish() error {
	if f.err != nil {
		return f.err
	}
	switch _, err := io.CopyN(io.Discard, f.r, 1); {
	case err == nil:
		return fmt.Errorf("%w: there is data after its end", ErrCorrupt)
	case errors.Is(err, io.EOF):
		return nil
	default:
		return err
	}
}

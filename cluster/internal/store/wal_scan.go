package store

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"

	"github.com/hashicorp/raft-wal/segment"
	"github.com/hashicorp/raft-wal/types"
)

// A segment is a header and then frames, each padded to whole words. A frame's
// first word holds its type and its length. Each append ends with a commit frame, which
// holds the append's checksum in place of a length. The append that seals a segment
// also has a frame with the offsets of all its entries.
const (
	segmentHeaderSize = 32
	wordSize          = 8
	scanBuffer        = 64 << 10
)

// A frameHeader is the first word of a frame.
type frameHeader [wordSize]byte

func (h *frameHeader) is(kind uint8) bool { return binary.LittleEndian.Uint32(h[:]) == uint32(kind) }
func (h *frameHeader) value() uint32      { return binary.LittleEndian.Uint32(h[4:]) }

func padded(size int64) int64 { return (size + wordSize - 1) / wordSize * wordSize }

// A segmentScan describes the whole appends at the start of a segment, and what follows them.
type segmentScan struct {
	size       int64  // of the file
	end        int64  // of the last whole append
	next       uint64 // the index after that append's last
	indexStart uint64 // where the offsets are, if that append sealed the segment
	written    int64  // the end of all that is not zero
	// resumes means that a whole append follows a bad one. That one was synced, so it is not torn.
	resumes bool
}

func scanSegment(path string, first uint64) (segmentScan, error) {
	f, err := os.Open(path)
	if err != nil {
		return segmentScan{}, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return segmentScan{}, err
	}
	s := segmentScan{size: info.Size(), next: first}
	if err := s.readAppends(bufio.NewReaderSize(f, scanBuffer)); err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		return s, err
	}
	return s, s.readRest(io.NewSectionReader(f, s.end, s.size-s.end))
}

// readAppends stops at the first append that is not whole.
func (s *segmentScan) readAppends(in *bufio.Reader) error {
	table, sum := crc32.MakeTable(crc32.Castagnoli), uint32(0)
	at, next, indexStart := int64(0), s.next, uint64(0)
	take := func(size int64) error {
		for end := at + size; at < end; {
			piece, err := in.Peek(int(min(end-at, scanBuffer)))
			if err != nil {
				return err
			}
			sum, at = crc32.Update(sum, table, piece), at+int64(len(piece))
			_, _ = in.Discard(len(piece)) // it is in the buffer
		}
		return nil
	}
	err := take(segmentHeaderSize)
	for err == nil && s.indexStart == 0 {
		var word []byte
		if word, err = in.Peek(wordSize); err != nil {
			break
		}
		switch h := frameHeader(word); {
		case h.is(segment.FrameEntry):
			next++
			err = take(wordSize + padded(int64(h.value())))
		case h.is(segment.FrameIndex):
			indexStart = uint64(at + wordSize)
			err = take(wordSize + padded(int64(h.value())))
		case h.is(segment.FrameCommit) && h.value() == sum:
			err = take(wordSize)
			s.end, s.next, s.indexStart, sum = at, next, indexStart, 0
		default:
			return nil
		}
	}
	return err
}

// readRest goes word by word, since no length can be trusted there. It looks for
// two commit frames of which the second has the checksum of what lies between.
func (s *segmentScan) readRest(in io.Reader) error {
	table, sum := crc32.MakeTable(crc32.Castagnoli), uint32(0)
	buffer, afterCommit := make([]byte, scanBuffer), false
	s.written = s.end
	for at := s.end; ; {
		n, err := io.ReadFull(in, buffer)
		summed := 0
		for i := 0; i+wordSize <= n; i += wordSize {
			h := frameHeader(buffer[i:])
			if h != (frameHeader{}) {
				s.written = at + int64(i+wordSize)
			}
			if h.is(segment.FrameCommit) {
				sum = crc32.Update(sum, table, buffer[summed:i])
				s.resumes = s.resumes || afterCommit && sum != 0 && h.value() == sum
				afterCommit, sum, summed = true, 0, i+wordSize
			}
		}
		sum, at = crc32.Update(sum, table, buffer[summed:n]), at+int64(n)
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// matches fails unless the segment has all that the catalog says it has, and
// ends as a crash could have left it.
func (s *segmentScan) matches(info types.SegmentInfo, reached uint64) error {
	whole := !s.resumes && s.next > reached && s.next >= info.MinIndex
	if !info.SealTime.IsZero() {
		whole = s.indexStart == info.IndexStart && s.next > info.MaxIndex
	}
	switch {
	case s.indexStart == 0 && info.SealTime.IsZero() && s.size < int64(info.SizeLimit):
		return fmt.Errorf("the file is cut short at %d of %d bytes", s.size, info.SizeLimit)
	case !whole:
		return fmt.Errorf("the append that starts with entry %d is missing or fails its checksum", s.next)
	}
	return nil
}

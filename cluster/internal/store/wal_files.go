package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync"

	"github.com/hashicorp/raft-wal/segment"
	"github.com/hashicorp/raft-wal/types"
)

// walFiles is the library's way to the segments' files. Its own would make them
// readable by all, fail on a disk that is nearly full, and write even for a reader.
type walFiles struct {
	dir  string
	disk *Disk
	// tailEnd is where a reader stops in the newest segment, whose torn end it cannot wipe.
	tailEnd int64
}

func (f *walFiles) path(name string) string { return filepath.Join(f.dir, name) }

// unreadable describes a failure to read the named part of the data directory.
func (f *walFiles) unreadable(name string, cause error) error {
	if errors.Is(cause, fs.ErrPermission) {
		return fmt.Errorf("cannot read the data directory: %w", cause)
	}
	return Damaged(f.disk.dir, fmt.Errorf("%s: %w", name, cause))
}

// prepare makes an empty segment, durably. Reserving its space makes each sync
// cheaper, but must not take the disk below its floor, or fail where an append would fit.
func (f *walFiles) prepare(info types.SegmentInfo) error {
	file, err := os.OpenFile(f.path(segment.FileName(info)), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	size := int64(info.SizeLimit)
	if free := f.disk.Free(); free > f.disk.floor && free-f.disk.floor > 2*uint64(size) {
		reserve(file, size)
	}
	return errors.Join(file.Truncate(size), file.Sync(), file.Close(), syncDir(f.dir))
}

// settle wipes a torn append from the newest segment: its frames could show again
// behind a shorter one. It also syncs the whole appends, of which a killed process
// may have left the last in the kernel's cache alone.
func (f *walFiles) settle(name string, scan segmentScan) error {
	file, err := os.OpenFile(f.path(name), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	zeros := make([]byte, scanBuffer)
	for at := scan.end; at < scan.written && err == nil; at += scanBuffer {
		_, err = file.WriteAt(zeros[:min(scanBuffer, scan.written-at)], at)
	}
	return errors.Join(err, file.Sync(), file.Close())
}

// ListDir lists nothing, so the library deletes nothing at the start: see walCatalog.mend.
func (*walFiles) ListDir(string) ([]string, error) { return nil, nil }

// Create opens the file that walCatalog.CommitState has prepared.
func (f *walFiles) Create(dir, name string, _ uint64) (types.WritableFile, error) {
	return f.OpenWriter(dir, name)
}

// Delete need not be durable, since the next start removes a file that is not listed.
func (f *walFiles) Delete(_, name string) error { return os.Remove(f.path(name)) }

func (f *walFiles) OpenReader(_, name string) (types.ReadableFile, error) {
	return os.Open(f.path(name))
}

func (f *walFiles) OpenWriter(_, name string) (types.WritableFile, error) {
	if f.disk.readOnly {
		file, err := os.Open(f.path(name))
		return readOnlyTail{io.NewSectionReader(file, 0, f.tailEnd), file}, err
	}
	file, err := os.OpenFile(f.path(name), os.O_RDWR, 0)
	return segmentFile{file}, err
}

type segmentFile struct{ *os.File }

func (f segmentFile) Sync() error { return syncData(f.File) }

type readOnlyTail struct {
	io.ReaderAt
	io.Closer
}

func (readOnlyTail) WriteAt([]byte, int64) (int, error) { return 0, errReadOnly }
func (readOnlyTail) Sync() error                        { return errReadOnly }

// walFiler makes every segment that is written a growingSegment.
type walFiler struct {
	*segment.Filer
	files *walFiles
}

func (f walFiler) Create(info types.SegmentInfo) (types.SegmentWriter, error) {
	w, err := f.Filer.Create(info)
	return &growingSegment{filer: f, info: info, writer: w, reader: w}, err
}

func (f walFiler) RecoverTail(info types.SegmentInfo) (types.SegmentWriter, error) {
	w, err := f.Filer.RecoverTail(info)
	return &growingSegment{filer: f, info: info, writer: w, reader: w}, err
}

// A growingSegment gives up its writer and its spare space once it is sealed. The
// library would keep both until the segment is deleted, and a writer's buffer
// is as large as its largest append.
type growingSegment struct {
	filer walFiler

	// The library makes one write at a time, so only readers need the lock.
	mu     sync.RWMutex
	info   types.SegmentInfo
	writer types.SegmentWriter // nil once sealed
	reader types.SegmentReader
}

func (s *growingSegment) Append(entries []types.LogEntry) error {
	if s.writer == nil {
		return types.ErrSealed
	}
	if err := s.writer.Append(entries); err != nil {
		return err
	}
	return s.shrinkIfSealed()
}

func (s *growingSegment) ForceSeal() (indexStart uint64, err error) {
	if s.writer != nil {
		if _, err = s.writer.ForceSeal(); err == nil {
			err = s.shrinkIfSealed()
		}
	}
	return s.info.IndexStart, err
}

func (s *growingSegment) shrinkIfSealed() error {
	sealed, indexStart, err := s.writer.Sealed()
	if err != nil || !sealed {
		return err
	}
	info, writer := s.info, s.writer
	info.IndexStart, info.MaxIndex = indexStart, writer.LastIndex()
	reader, err := s.filer.Open(info)
	if err != nil {
		return err
	}
	s.mu.Lock()
	s.info, s.writer, s.reader = info, nil, reader
	s.mu.Unlock()
	const offsetSize = 4
	end := int64(indexStart) + padded(offsetSize*int64(info.MaxIndex-info.BaseIndex+1)) + wordSize
	return errors.Join(writer.Close(), os.Truncate(s.filer.files.path(segment.FileName(info)), end))
}

func (s *growingSegment) Sealed() (sealed bool, indexStart uint64, err error) {
	return s.writer == nil, s.info.IndexStart, nil
}

func (s *growingSegment) LastIndex() uint64 {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.writer == nil {
		return s.info.MaxIndex
	}
	return s.writer.LastIndex()
}

func (s *growingSegment) GetLog(index uint64) (*types.PooledBuffer, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.reader.GetLog(index)
}

func (s *growingSegment) Close() error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.reader.Close()
}

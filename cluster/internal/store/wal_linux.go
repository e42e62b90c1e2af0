package store

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// reserve allocates a file's blocks, where the file system can.
func reserve(f *os.File, size int64) { _ = unix.Fallocate(int(f.Fd()), 0, 0, size) }

// syncData is Sync without the file's times.
func syncData(f *os.File) error {
	for {
		if err := unix.Fdatasync(int(f.Fd())); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("fdatasync", err)
		}
	}
}

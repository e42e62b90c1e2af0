package store

import "golang.org/x/sys/unix"

// dropPages takes part of a shared, read-only map of a file out of this process's
// resident memory. A failure only leaves it there.
func dropPages(address, length uintptr) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, address, length, unix.MADV_DONTNEED)
}

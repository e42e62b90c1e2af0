//go:build linux

package testbed

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// From linux/ext4.h: stop the file system, writing neither data nor journal.
const (
	ext4Shutdown   = 0x8004587d
	ext4NoLogFlush = 2
)

// diskSize costs nothing until it is written to: the image is sparse.
const diskSize = 4 << 30

// A disk is the directory that holds a node's data: if image is set, the root
// of an ext4 file system of its own on a loop device.
type disk struct {
	dir, image string
}

// newDisk makes a file system at dir if asked and able, and else a plain directory.
func newDisk(dir string, ownFileSystem bool) (disk, error) {
	if err := os.Mkdir(dir, 0o700); err != nil || !ownFileSystem {
		return disk{dir: dir}, err
	}
	d := disk{dir: dir, image: dir + ".img"}
	if _, err := execute("", "mkfs.ext4", "-q", "-b", "4096", "-N", "4096", "-J", "size=16", d.image, fmt.Sprint(diskSize>>20, "M")); err != nil || d.mount() != nil {
		d.image = "" // the faults that need it are then left out
	}
	return d, nil
}

func (d disk) mount() error {
	_, err := execute("", "mount", "-o", "loop,discard,noinit_itable", d.image, d.dir)
	return err
}

func (d disk) dataDir() string { return filepath.Join(d.dir, "data") }

// LosePower does to a stopped node's file system what a power cut would: all
// that is only in the page cache, or in an uncommitted journal transaction, is
// gone. A file written just before, without a sync, proves it.
func (n *Node) LosePower() error {
	if n.disk.image == "" {
		return errors.New("power loss needs a node with a file system of its own")
	}
	canary := filepath.Join(n.disk.dir, "unsynced")
	if err := os.WriteFile(canary, []byte("never synced"), 0o600); err != nil {
		return err
	}
	root, err := os.Open(n.disk.dir)
	if err != nil {
		return err
	}
	err = unix.IoctlSetPointerInt(int(root.Fd()), ext4Shutdown, ext4NoLogFlush)
	if err := errors.Join(err, root.Close()); err != nil {
		return fmt.Errorf("shut down %s: %w", n.disk.dir, err)
	}
	if err := unix.Unmount(n.disk.dir, 0); err != nil {
		return fmt.Errorf("unmount %s: %w", n.disk.dir, err)
	}
	if err := n.disk.mount(); err != nil {
		return err
	}
	if data, _ := os.ReadFile(canary); string(data) == "never synced" {
		return fmt.Errorf("unsynced data survived on %s", n.Name)
	}
	return os.RemoveAll(canary)
}

// CheckLogs checks that each member that began on the new binary has the log that it was given.
func (b *Bed) CheckLogs() error {
	for _, n := range b.Members() {
		_, err := os.Stat(filepath.Join(n.disk.dataDir(), "wal"))
		if n.current() && (err == nil) != (n.logStore == WAL) {
			return fmt.Errorf("the log of %s is not in %s", n.Name, n.logStore)
		}
	}
	return nil
}

// Wipe empties a stopped node's data directory.
func (n *Node) Wipe() error { return os.RemoveAll(n.disk.dataDir()) }

// CopyData gives another node, which has no data, a copy of this stopped node's directory.
func (n *Node) CopyData(to *Node) error {
	return os.CopyFS(to.disk.dataDir(), os.DirFS(n.disk.dataDir()))
}

func (d disk) ballast() string { return filepath.Join(d.dir, "ballast") }

// FillDisk takes up the node's free space until FreeDisk, leaving about the
// given number of bytes. With zero it also takes the blocks reserved for root.
func (n *Node) FillDisk(leave int64) error {
	if n.disk.image == "" {
		return errors.New("filling a disk needs a node with a file system of its own")
	}
	var fs unix.Statfs_t
	if err := unix.Statfs(n.disk.dir, &fs); err != nil {
		return err
	}
	file, err := os.Create(n.disk.ballast())
	if err != nil {
		return err
	}
	defer file.Close()
	if leave > 0 {
		return unix.Fallocate(int(file.Fd()), 0, 0, int64(fs.Bavail)*int64(fs.Bsize)-leave) //nolint:unconvert // its type varies with the architecture
	}
	// ext4 keeps what it could allocate of a request that is too large.
	if err := unix.Fallocate(int(file.Fd()), 0, 0, diskSize); !errors.Is(err, unix.ENOSPC) {
		return errors.Join(fmt.Errorf("the disk of %s did not fill", n.Name), err)
	}
	return nil
}

// FreeDisk undoes FillDisk.
func (n *Node) FreeDisk() error { return os.Remove(n.disk.ballast()) }

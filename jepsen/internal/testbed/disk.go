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
	if _, err := execute("", "mkfs.ext4", "-q", "-b", "4096", "-N", "4096", "-J", "size=16", d.image, "4G"); err != nil || d.mount() != nil {
		d.image = "" // Bed.Can reports what that costs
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

// Wipe empties a stopped node's data directory.
func (n *Node) Wipe() error { return os.RemoveAll(n.disk.dataDir()) }

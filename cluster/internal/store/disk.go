package store

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dsm-cluster/dsm/internal/faults"
)

// A write's age is counted in ticks that this process lived through, so that
// a frozen process does not mistake its own pause for a hung disk.
const (
	diskTick     = 250 * time.Millisecond
	stalledTicks = 6
	hungTicks    = 40
)

// Disk watches durable writes and free space. A write that fails or hangs is
// fatal: carrying on could break a promise, since an abandoned write may
// still reach the disk.
type Disk struct {
	dir   string
	floor uint64
	fatal func(error)
	// readOnly makes every write fail: see OpenReadOnly.
	readOnly bool

	mu      sync.Mutex
	writes  map[*int]struct{} // the age of each write under way
	stalled atomic.Bool
	halting atomic.Bool // see HaltRaftOnFailure
	free    atomic.Uint64
}

func newDisk(dir string, floor uint64, fatal func(error)) *Disk {
	d := &Disk{dir: dir, floor: floor, fatal: fatal, writes: make(map[*int]struct{})}
	d.free.Store(floor) // stands if the file system will not say
	d.measure()
	return d
}

// write runs do, which makes one durable write of the given kind.
func (d *Disk) write(kind faults.Write, do func() error) error {
	if d.readOnly {
		return errReadOnly
	}
	age := new(int)
	d.mu.Lock()
	d.writes[age] = struct{}{}
	d.mu.Unlock()
	err := faults.DiskWrite()
	if err == nil {
		faults.KillPoint(kind)
		err = do()
		faults.KillPoint(kind)
	}
	d.mu.Lock()
	delete(d.writes, age)
	d.mu.Unlock()
	if err != nil {
		err = fmt.Errorf("a write to data directory %s failed: %w", d.dir, err)
		d.fatal(err)
	}
	return err
}

// HaltRaftOnFailure makes a failed write of Raft's never return, from now on.
// The process is about to end, and Raft would panic first or carry on.
func (d *Disk) HaltRaftOnFailure() { d.halting.Store(true) }

// writeForRaft is write for the log and the stable store.
func (d *Disk) writeForRaft(kind faults.Write, do func() error) error {
	err := d.write(kind, do)
	if err != nil && d.halting.Load() {
		select {}
	}
	return err
}

// Watch times the writes and measures the free space, until ctx ends.
func (d *Disk) Watch(ctx context.Context) {
	ticker := time.NewTicker(diskTick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		oldest := d.age()
		d.stalled.Store(oldest > stalledTicks)
		if oldest > hungTicks {
			d.fatal(fmt.Errorf("a write to data directory %s has hung for %s", d.dir, hungTicks*diskTick))
			return
		}
		if oldest <= 1 { // a hung file system would hang this call too
			d.measure()
		}
	}
}

func (d *Disk) age() (oldest int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for age := range d.writes {
		*age++
		oldest = max(oldest, *age)
	}
	return oldest
}

func (d *Disk) measure() {
	var fs unix.Statfs_t
	if unix.Statfs(d.dir, &fs) == nil {
		d.free.Store(fs.Bavail * uint64(fs.Bsize))
	}
}

// Stalled reports whether a write has been under way for about a second and a half.
func (d *Disk) Stalled() bool { return d.stalled.Load() }

// Free is the space left, in bytes.
func (d *Disk) Free() uint64 { return d.free.Load() }

// Low reports whether free space is below the floor.
func (d *Disk) Low() bool { return d.Free() < d.floor }

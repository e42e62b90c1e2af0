// Package memory shares out node.max_memory among the parts of a node.
package memory

import (
	"fmt"
	"math"
	"strconv"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

const mebibyte = 1 << 20

// Available returns the limit of this process's control group or, if that is
// lower or there is none, the machine's memory.
func Available() Ceiling {
	lowest := uint64(math.MaxInt64)
	for _, source := range []memlimit.Provider{memlimit.FromCgroup, memlimit.FromSystem} {
		if limit, err := source(); err == nil && limit > 0 {
			lowest = min(lowest, limit)
		}
	}
	return Ceiling(lowest)
}

// A Ceiling is the most resident memory that a node may have, in bytes. Its
// methods are the shares:
//
//	Ceiling = the program + Mapped + a margin + Heap
//	Heap    = an idle node + Requests + LogCache + room
//	room    = two states of Records each + a fifth for garbage and revocations
//
// There are two states while a snapshot is installed or a backup restored. Taking
// a snapshot or a backup copies less than one.
type Ceiling uint64

const (
	programBytes = 22 * mebibyte // the executable, all of which may be resident
	idleBytes    = 12 * mebibyte // the runtime, and a node with no records
	// leastHeap keeps the collector from running without pause under a ceiling that cannot be kept.
	leastHeap = 2 * idleBytes
)

func less(a, b uint64) uint64 { return a - min(a, b) }

// Mapped is how much of the log's file may be resident.
func (c Ceiling) Mapped() uint64 { return min(max(uint64(c)/64, mebibyte), 64*mebibyte) }

// Heap is the most that Go's runtime should take. That is a soft limit, hence the margin.
func (c Ceiling) Heap() uint64 { return max(c.heap(), leastHeap) }

func (c Ceiling) heap() uint64 { return less(uint64(c), programBytes+c.Mapped()+c.margin()) }

func (c Ceiling) margin() uint64 { return 2*mebibyte + uint64(c)/20 }

// Requests is for connections and the requests under way.
func (c Ceiling) Requests() uint64 { return uint64(c) / 8 }

// Page is the most text in one page of records. Making the answer takes several times that.
func (c Ceiling) Page() uint64 { return c.Requests() / 8 }

// LogCache is for the newest entries of the log.
func (c Ceiling) LogCache() uint64 { return min(uint64(c)/64, 16*mebibyte) }

// Log is how much of the log is kept behind a snapshot, and how much more makes
// another due. A node that starts maps all of it, and may read what follows the
// snapshot at once.
func (c Ceiling) Log() uint64 { return max(uint64(c)/16, mebibyte) }

// Records is the footprint of the state at which creates are refused.
func (c Ceiling) Records() uint64 {
	return less(c.heap(), idleBytes+c.Requests()+c.LogCache()) / 5 * 2
}

// Restore is the largest footprint of a backup that may be restored. It is above
// Records, since revocations add to a full cluster, and an empty one has no traffic.
func (c Ceiling) Restore() uint64 { return less(c.heap(), idleBytes) / 2 }

// String gives the size as an operator would write it.
func (c Ceiling) String() string {
	value, unit := float64(c)/mebibyte, "MiB"
	if value >= 1024 {
		value, unit = value/1024, "GiB"
	}
	return fmt.Sprint(strconv.FormatFloat(math.Round(value*10)/10, 'f', -1, 64), unit)
}

// Nearly reports whether used has reached four fifths of limit, which is when status warns.
func Nearly(used, limit uint64) bool { return used >= limit-limit/5 }

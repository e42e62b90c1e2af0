package fsm

import (
	"errors"
	"fmt"
)

// A format fixes both how entries, outcomes and snapshots are encoded, and what
// applying an entry does. A machine starts in format 1, and is in the highest
// format of any entry that it has applied. What a released format does never
// changes, so that old logs replay and nodes of two releases agree. A change to
// the machine is therefore a new command, a new field of a command, or code
// under "if m.format >= format2".
const (
	format1 = 1
	format2 = 2
)

// FormatVersion is the newest format that this package reads and writes.
const FormatVersion = format2

// ErrNewerFormat is wrapped by errors about data that a later release wrote.
var ErrNewerFormat = errors.New("written by a newer release")

// Format returns the format that the machine is in. Its snapshots have that format.
func (m *Machine) Format() int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.format
}

// A laterCommand is a command that format 1 cannot always hold, because its type
// or one of its fields came later.
type laterCommand interface {
	// format returns the oldest format that can hold this value.
	format() int
}

// formatOf returns the format in which c is encoded: the oldest that can hold it.
func formatOf(c Command) int {
	if later, ok := c.(laterCommand); ok {
		return later.format()
	}
	return format1
}

// formatIf is the format of a value that needs format 2 only if it uses a field
// which that format added.
func formatIf(usesFormat2 bool) int {
	if usesFormat2 {
		return format2
	}
	return format1
}

// version writes the byte that says in which format the rest is.
func (e *encoder) version(format int) {
	e.format = format
	e.byte(byte(format))
}

// version reads what encoder.version wrote.
func (d *decoder) version() {
	switch d.format = int(d.byte()); {
	case d.format > FormatVersion:
		d.err = fmt.Errorf("%w: format %d, and this one reads up to %d", ErrNewerFormat, d.format, FormatVersion)
		d.buf = nil
	case d.format == 0:
		d.fail("no format version")
	}
}

package fsm

import "fmt"

// A Batch carries the waiting commands of one node. A node may have several
// batches unanswered, and the log may hold them in any order and more than once.
type Batch struct {
	Node string
	// Boot grows with each start of the node. A batch of an older boot is ignored.
	Boot uint64
	Seq  uint64
	// Floor is the lowest Seq that the node still waits for. The machine forgets
	// the outcomes of lower ones, and ignores a late copy of such a batch.
	Floor uint64
	// Lease is the length of the read lease asked for, if any.
	Lease Duration
	// Release says that the node has given up its read lease.
	Release bool
	// SeenVersion is the node's [Machine.ValueVersion] when it formed the batch. It needs format 2.
	SeenVersion uint64
	Commands    []Command
}

// AppendBinary appends the encoding of b to buf, in the oldest format that can
// hold all its commands.
func (b *Batch) AppendBinary(buf []byte) ([]byte, error) {
	format := formatIf(b.SeenVersion != 0)
	for i, c := range b.Commands {
		if c == nil {
			return buf, fmt.Errorf("encode batch: command %d is nil", i)
		}
		format = max(format, formatOf(c))
	}
	e := &encoder{buf: buf}
	e.version(format)
	e.string(b.Node)
	e.uint(b.Boot)
	e.uint(b.Seq)
	e.uint(b.Floor)
	e.duration(b.Lease)
	e.bool(b.Release)
	if format >= format2 {
		e.uint(b.SeenVersion)
	}
	e.int(len(b.Commands))
	for _, c := range b.Commands {
		e.command(c)
	}
	return e.buf, nil
}

// DecodeBatch reverses AppendBinary. The result does not refer to data.
func DecodeBatch(data []byte) (*Batch, error) { return decodeBatch(data, FormatVersion) }

func decodeBatch(data []byte, newestFormat int) (*Batch, error) {
	d := &decoder{buf: data}
	if d.version(); d.format > newestFormat {
		d.fail("a batch of format %d is in an entry of format %d", d.format, newestFormat)
	}
	b := &Batch{
		Node: d.string(), Boot: d.uint(), Seq: d.uint(), Floor: d.uint(),
		Lease: d.duration(), Release: d.bool(),
	}
	if d.format >= format2 {
		b.SeenVersion = d.uint()
	}
	b.Commands = decodeList(d, (*decoder).command)
	if err := d.finish(); err != nil {
		return nil, fmt.Errorf("decode batch: %w", err)
	}
	return b, nil
}

// An Entry is what the leader writes to the log.
type Entry struct {
	Stamp Time   // consensus time
	Term  uint64 // the term in which it was stamped
	// Retention is how long a record outlives its mandatory expiry. Zero
	// means until a Purge command removes it. A value below zero acts as zero
	// does, and says for how much longer purging is paused: see Machine.Retention.
	Retention Duration
	Batch     *Batch // nil for a tick
	// Format is the cluster's format from this entry on. Zero stands for format 1.
	// The first entry of a higher format is what raises it.
	Format int
}

// EncodeEntry wraps an encoded batch, or none for a tick, as a log entry of format 1.
func EncodeEntry(stamp Time, term uint64, retention Duration, encodedBatch []byte) []byte {
	return Entry{Stamp: stamp, Term: term, Retention: retention}.Encode(encodedBatch)
}

// Encode returns the log entry that holds encodedBatch in place of e.Batch, or a
// tick if that is empty. The batch's format must not be above the entry's.
func (e Entry) Encode(encodedBatch []byte) []byte {
	const header = 32
	out := encoder{buf: make([]byte, 0, header+len(encodedBatch))}
	out.version(max(e.Format, format1))
	out.time(e.Stamp)
	out.uint(e.Term)
	out.duration(e.Retention)
	return append(out.buf, encodedBatch...)
}

// DecodeEntry reverses [Entry.Encode]. The result does not refer to data.
func DecodeEntry(data []byte) (Entry, error) {
	d := decoder{buf: data}
	d.version()
	e := Entry{Stamp: d.time(), Term: d.uint(), Retention: d.duration()}
	if d.format > format1 {
		e.Format = d.format
	}
	err := d.err
	if len(d.buf) > 0 {
		e.Batch, err = decodeBatch(d.buf, d.format)
	}
	if err != nil {
		return Entry{}, fmt.Errorf("decode entry: %w", err)
	}
	return e, nil
}

package fsm

import "fmt"

// A Batch carries the waiting commands of one node. Several batches of a node
// may be in flight, and may be applied in any order and more than once.
type Batch struct {
	Node string
	// Boot grows with each start of the node. A batch of an older boot is ignored.
	Boot uint64
	Seq  uint64
	// Floor says that every lower Seq has been answered: its outcomes are
	// dropped, and a late copy of it is ignored.
	Floor uint64
	// Lease is the length of lease asked for, if any.
	Lease Duration
	// Release says that the node has given up its lease.
	Release  bool
	Commands []Command
}

// AppendBinary appends the encoding of b to buf.
func (b *Batch) AppendBinary(buf []byte) ([]byte, error) {
	e := &encoder{buf}
	e.byte(FormatVersion)
	e.string(b.Node)
	e.uint(b.Boot)
	e.uint(b.Seq)
	e.uint(b.Floor)
	e.duration(b.Lease)
	e.bool(b.Release)
	e.int(len(b.Commands))
	for i, c := range b.Commands {
		if c == nil {
			return buf, fmt.Errorf("encode batch: command %d is nil", i)
		}
		e.byte(byte(c.tag()))
		c.encode(e)
	}
	return e.buf, nil
}

// DecodeBatch reverses AppendBinary. The result does not refer to data.
func DecodeBatch(data []byte) (*Batch, error) {
	d := &decoder{buf: data}
	d.version()
	b := &Batch{
		Node: d.string(), Boot: d.uint(), Seq: d.uint(), Floor: d.uint(),
		Lease: d.duration(), Release: d.bool(),
		Commands: decodeList(d, decodeCommand),
	}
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
	// means until a Purge command removes it.
	Retention Duration
	Batch     *Batch // nil for a tick
}

// EncodeEntry wraps an encoded batch, or none for a tick, as a log entry.
func EncodeEntry(stamp Time, term uint64, retention Duration, encodedBatch []byte) []byte {
	const header = 32
	e := encoder{make([]byte, 0, header+len(encodedBatch))}
	e.byte(FormatVersion)
	e.time(stamp)
	e.uint(term)
	e.duration(retention)
	return append(e.buf, encodedBatch...)
}

// DecodeEntry reverses EncodeEntry. The result does not refer to data.
func DecodeEntry(data []byte) (Entry, error) {
	d := decoder{buf: data}
	d.version()
	e := Entry{Stamp: d.time(), Term: d.uint(), Retention: d.duration()}
	err := d.err
	if len(d.buf) > 0 {
		e.Batch, err = DecodeBatch(d.buf)
	}
	if err != nil {
		return Entry{}, fmt.Errorf("decode entry: %w", err)
	}
	return e, nil
}

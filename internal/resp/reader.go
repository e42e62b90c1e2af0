package resp

import (
	"bytes"
	"errors"
	"math"

	"github.com/dsm-cluster/dsm/internal/sessions"
)

const (
	// maxCommand is the most that is kept of one command, and maxStrangerCommand
	// of one from a connection that has not signed in.
	maxCommand         = 512 << 10
	maxStrangerCommand = smallInput
	maxArguments       = 1 + sessions.MaxSteps // with the command's name
	// maxLine bounds an inline command, and maxBulk an argument that is read only
	// to be discarded. Both are Redis's.
	maxLine = 64 << 10
	maxBulk = 512 << 20
	// maxHeader has room for a type, any 64-bit number and CRLF.
	maxHeader = 1 + 20 + 2

	// A buffer starts at smallInput. It doubles up to burstInput while reads fill it,
	// and beyond that grows only for a long command. An idle reader keeps keptInput at most.
	smallInput = 4 << 10
	keptInput  = 16 << 10
	burstInput = 64 << 10
	keptArgs   = 16

	tlsHandshakeRecord = 0x16
)

var (
	errUnfinished = errors.New("the command has not all arrived")
	errTooLarge   = errors.New("the command was too large, and has been discarded")
	errHTTP       = errors.New("an HTTP request")
)

// A protocolError is input after which the start of the next command cannot be found.
type protocolError string

func (e protocolError) Error() string { return string(e) }

// A reader splits a connection's bytes into commands. It does no I/O: its owner
// reads into space, and says how much with filled. It looks at each byte a
// bounded number of times, however the bytes are divided among reads.
type reader struct {
	buf        []byte
	start, end int  // buf[start:end] is the next command, or a part of it, and what follows
	wasFull    bool // the last read took all the space

	// The progress within the next command. Offsets count from start.
	parsed   int
	missing  int // arguments of its array that are yet to be parsed
	spans    []span
	needed   int  // its length up to the end of the argument that is arriving
	tooLarge bool // the rest of it is being discarded
	discard  int  // bytes of the present argument

	args [][]byte
}

type span struct{ from, to int32 }

// next returns the next command, whose arguments are good until space or shrink
// is called. After errUnfinished and errTooLarge it may be called again. A
// stranger's command must be small.
func (r *reader) next(stranger bool) (args [][]byte, err error) {
	for len(args) == 0 && err == nil {
		switch {
		case r.missing > 0 || r.tooLarge:
			args, err = r.arguments(stranger)
		case r.start == r.end:
			err = errUnfinished
		case r.buf[r.start] == '*':
			err = r.arrayHeader()
		default:
			args, err = r.inline(stranger)
		}
	}
	return args, err
}

func (r *reader) arrayHeader() error {
	const invalid = protocolError("invalid multibulk length")
	count, size, err := header(r.buf[r.start:r.end], invalid)
	switch {
	case err != nil:
		return err
	case count > math.MaxInt32:
		return invalid
	case count <= 0:
		r.start += size
	default:
		r.parsed, r.missing, r.spans, r.tooLarge = size, int(count), r.spans[:0], count > maxArguments
	}
	return nil
}

func (r *reader) arguments(stranger bool) ([][]byte, error) {
	limit := maxCommand
	if stranger {
		limit = maxStrangerCommand
	}
	for r.missing > 0 && !r.tooLarge {
		length, size, err := bulkHeader(r.buf[r.start+r.parsed : r.end])
		if err != nil {
			return nil, err
		}
		from := r.parsed + size
		to := from + length
		if r.tooLarge = to+2 > limit; r.tooLarge {
			break
		}
		if r.needed = to + 2; r.start+r.needed > r.end {
			return nil, errUnfinished
		}
		if r.buf[r.start+to] != '\r' || r.buf[r.start+to+1] != '\n' {
			return nil, protocolError("a bulk string does not end where its length says")
		}
		r.spans = append(r.spans, span{int32(from), int32(to)})
		r.parsed, r.missing = r.needed, r.missing-1
	}
	command := r.buf[r.start:]
	r.start, r.parsed, r.needed = r.start+r.parsed, 0, 0
	switch {
	case r.tooLarge && stranger:
		return nil, errStrangerTooLarge
	case r.tooLarge:
		return nil, r.discardArguments()
	}
	r.args = r.args[:0]
	for _, s := range r.spans {
		r.args = append(r.args, command[s.from:s.to:s.to])
	}
	return r.args, nil
}

const errStrangerTooLarge = protocolError("a large command before AUTH")

// discardArguments passes over the rest of a command that is too large, so that
// it can be refused on a connection that stays open.
func (r *reader) discardArguments() error {
	for {
		passed := min(r.discard, r.end-r.start)
		r.start, r.discard = r.start+passed, r.discard-passed
		if r.discard > 0 {
			return errUnfinished
		}
		if r.missing == 0 {
			r.tooLarge = false
			return errTooLarge
		}
		length, size, err := bulkHeader(r.buf[r.start:r.end])
		if err != nil {
			return err
		}
		r.discard, r.missing = size+length+2, r.missing-1
	}
}

func bulkHeader(b []byte) (length, size int, err error) {
	const invalid = protocolError("invalid bulk length")
	if len(b) > 0 && b[0] != '$' {
		return 0, 0, protocolError("expected '$', got '" + string(rune(b[0])) + "'")
	}
	n, size, err := header(b, invalid)
	if err == nil && (n < 0 || n > maxBulk) {
		err = invalid
	}
	return int(n), size, err
}

// header parses a line such as "$12\r\n", and returns its number and its size.
func header(b []byte, invalid error) (n int64, size int, err error) {
	for i := 1; i+1 < len(b); i++ {
		if b[i] == '\r' {
			n, ok := parseInt(b[1:i])
			if !ok || b[i+1] != '\n' {
				return 0, 0, invalid
			}
			return n, i + 2, nil
		}
		if i+2 >= maxHeader {
			return 0, 0, invalid
		}
	}
	return 0, 0, errUnfinished
}

// parseInt accepts what Redis does: no plus sign, leading zero or space.
func parseInt(b []byte) (int64, bool) {
	negative := len(b) > 0 && b[0] == '-'
	if negative {
		b = b[1:]
	}
	if len(b) == 0 || len(b) > 19 || b[0] == '0' && (negative || len(b) > 1) {
		return 0, false
	}
	var n uint64
	for _, digit := range b {
		if digit -= '0'; digit > 9 {
			return 0, false
		}
		n = n*10 + uint64(digit)
	}
	if negative {
		return -int64(n), n <= 1<<63
	}
	return int64(n), n <= math.MaxInt64
}

// inline parses a command that is one line of words. An empty line gives no arguments.
func (r *reader) inline(stranger bool) ([][]byte, error) {
	limit, tooLong := maxLine, protocolError("too big inline request")
	if stranger {
		limit, tooLong = maxStrangerCommand, errStrangerTooLarge
	}
	input := r.buf[r.start:min(r.end, r.start+limit)]
	if stranger && input[0] == tlsHandshakeRecord {
		return nil, protocolError("this port has no TLS; use redis://")
	}
	i := bytes.IndexByte(input[r.parsed:], '\n')
	if i < 0 {
		if r.parsed = len(input); r.parsed == limit {
			return nil, tooLong
		}
		return nil, errUnfinished
	}
	line := bytes.TrimSuffix(input[:r.parsed+i], []byte("\r"))
	r.start, r.parsed = r.start+r.parsed+i+1, 0
	var err error
	if r.args, err = splitWords(r.args[:0], line); err != nil {
		return nil, err
	}
	if stranger && isHTTP(r.args) {
		return nil, errHTTP
	}
	return r.args, nil
}

// between reports whether no part of a command is waiting for the rest.
func (r *reader) between() bool { return r.start == r.end && r.missing == 0 && !r.tooLarge }

// space returns where to read. It is never empty.
func (r *reader) space(stranger bool) []byte {
	size, waiting := len(r.buf), r.end-r.start
	if waiting == size || r.wasFull && size < burstInput && !stranger {
		size = min(2*size, maxCommand+maxHeader)
	}
	if r.needed > size {
		size = min(r.needed+smallInput, maxCommand+maxHeader) // options may follow a value
	}
	if size > len(r.buf) {
		r.replace(size)
	} else if r.start > 0 {
		r.start, r.end = 0, copy(r.buf, r.buf[r.start:r.end])
	}
	return r.buf[r.end:]
}

func (r *reader) replace(size int) {
	buf := make([]byte, size)
	r.buf, r.start, r.end = buf, 0, copy(buf, r.buf[r.start:r.end])
	clear(r.args[:cap(r.args)]) // or they would keep the old buffer
}

func (r *reader) filled(n int) {
	r.end += n
	r.wasFull = r.end == len(r.buf)
}

// shrink gives up what a large command or burst needed. Call it only between commands.
func (r *reader) shrink() {
	if len(r.buf) > keptInput {
		r.replace(keptInput)
		r.wasFull = false
	}
	if cap(r.args) > keptArgs || cap(r.spans) > keptArgs {
		r.args, r.spans = nil, nil
	}
}

// memory is the bytes that the reader holds beyond what an idle one may.
func (r *reader) memory() int {
	const perArgument = 24 + 8
	return max(len(r.buf)-keptInput, 0) + max(max(cap(r.args), cap(r.spans))-keptArgs, 0)*perArgument
}

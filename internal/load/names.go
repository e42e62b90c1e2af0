package load

import "math/rand/v2"

// Names are the ids and subjects of one set of sessions, numbered from zero.
// Each is 36 bytes long, as a UUID is, and three sessions share a subject.
type Names uint32

// NewNames returns a set that earlier runs are unlikely to have used.
func NewNames() Names { return Names(rand.Uint32()) }

// AppendID appends the id of session n.
func (s Names) AppendID(b []byte, n int) []byte { return s.append(b, "bench-id-", n) }

// AppendSubject appends the subject of session n.
func (s Names) AppendSubject(b []byte, n int) []byte { return s.append(b, "bench-of-", n/3) }

// ID returns the id of session n.
func (s Names) ID(n int) string { return string(s.AppendID(nil, n)) }

// Subject returns the subject of session n.
func (s Names) Subject(n int) string { return string(s.AppendSubject(nil, n)) }

// append scrambles n, so that a store that sorts its keys sees them arrive in no order.
func (s Names) append(b []byte, prefix string, n int) []byte {
	b = appendHex(append(b, prefix...), uint64(s), 8)
	return appendHex(append(b, "---"...), scramble(n), 16)
}

// scramble is one to one.
func scramble(n int) uint64 { return uint64(n) * 0x9e3779b97f4a7c15 }

func appendHex(b []byte, v uint64, digits int) []byte {
	for shift := 4 * (digits - 1); shift >= 0; shift -= 4 {
		b = append(b, "0123456789abcdef"[v>>shift&15])
	}
	return b
}

// A Pick chooses the session for the nth request of a run.
type Pick func(n int) int

// InOrder picks session n for request n.
func InOrder(n int) int { return n }

// Among picks evenly and at random from the first count sessions.
func Among(count int) Pick { return func(int) int { return rand.IntN(count) } }

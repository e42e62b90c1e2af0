package linkwatch

import (
	"math/bits"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
)

const (
	// grace is how long a login may take to write its link.
	grace = 5 * time.Second
	// maxPending bounds the links of one client that are followed at a time.
	maxPending = 32
	// pattern is how often a doubtful sign must occur before it raises or clears a warning.
	pattern = 3
	// memory is how long a warning stands when nothing more speaks for it or against it.
	memory = time.Hour
	// settling is how long opaque writes must have ceased before plain ones clear a warning.
	settling = 10 * time.Second
	// logInterval is the least time between two logged warnings about one client.
	logInterval = 10 * time.Minute
	// guardLapse is how many links a client may get, without a call of the guard, and still count as guarded.
	guardLapse = 16
	// railsThreshold is a size from which Rails would have compressed a value.
	railsThreshold = 1400
)

// A client is what one node knows of one. Its times are the Watch's.
type client struct {
	clientName
	active    time.Duration
	getsLinks bool // by its scopes
	links     linkSigns
	writes    writeSigns
	guard     guardSigns

	warned  bool
	logged  bool // the log's last line about it is a warning
	nextLog time.Duration
}

// needsLine reports whether to log that the client is, or is no longer, warned of.
func (c *client) needsLine(warned bool, now time.Duration) bool {
	switch c.warned = warned; {
	case warned && now >= c.nextLog:
		c.logged, c.nextLog = true, now+logInterval
	case !warned && c.logged:
		c.logged = false
	default:
		return false
	}
	return true
}

type pendingLink struct {
	link  fsm.Link
	due   time.Duration
	marks int // its session's, when it was given out
	shown bool
}

// linkSigns follow a sample of the links that a client was given.
type linkSigns struct {
	pending       []pendingLink // oldest first
	shown, unseen uint64
	// recent has a bit for each of the last verdicts, which is set if the link was unseen. The lowest is the newest.
	recent     uint16
	verdicts   int // in recent
	missing    bool
	lastUnseen time.Duration
}

// follow gives each verdict at the end of the link's grace, even if it was shown at
// once. Otherwise the few abandoned logins of a burst would all be judged last, in a row.
func (s *linkSigns) follow(state State, realm string, now time.Duration) {
	kept := s.pending[:0]
	for _, p := range s.pending {
		if !p.shown {
			trace := state.TraceLink(realm, p.link)
			// A mark does not say which link it is for, so a new one proves nothing either way.
			if p.shown = trace.Held; !p.shown && (!trace.Active || trace.Crowded || trace.Marks != p.marks) {
				continue
			}
		}
		if now < p.due {
			kept = append(kept, p)
		} else {
			s.note(p.shown, now)
		}
	}
	s.pending = kept
}

// note finds links missing once two thirds of the recent ones are, and until a few in a row show.
func (s *linkSigns) note(shown bool, now time.Duration) {
	s.recent, s.verdicts = s.recent<<1, min(s.verdicts+1, 16)
	if shown {
		if s.shown++; s.missing && bits.TrailingZeros16(s.recent) >= pattern {
			s.recent, s.verdicts, s.missing = 0, pattern, false
		}
		return
	}
	s.unseen++
	s.recent, s.lastUnseen = s.recent|1, now
	if unseen := bits.OnesCount16(s.recent); unseen >= pattern && 3*unseen >= 2*s.verdicts {
		s.missing = true
	}
}

// writeSigns sum up a client's opaque writes.
type writeSigns struct {
	counts []EncodingCount
	// The rest is about the present streak, which ends when the cause seems to have gone.
	streak   int
	last     time.Duration
	encoding Encoding
	certain  bool // one write was proof enough
	unlinked bool // one replaced a value that showed a link
	plain    int  // linked writes since the last, which that encoding would have changed
}

func (s *writeSigns) noteOpaque(encoding Encoding, certain, unlinks bool, now time.Duration) {
	i := slices.IndexFunc(s.counts, func(c EncodingCount) bool { return c.Encoding == encoding })
	if i < 0 {
		i, s.counts = len(s.counts), append(s.counts, EncodingCount{Encoding: encoding})
	}
	s.counts[i].Writes++
	if encoding != Noise || s.encoding == Plain { // a signature says more
		s.encoding = encoding
	}
	s.streak, s.last, s.plain = s.streak+1, now, 0
	s.certain, s.unlinked = s.certain || certain, s.unlinked || unlinks
}

// notePlain ignores the values that were too short to be compressed anyway.
func (s *writeSigns) notePlain(size int) {
	if size >= railsThreshold || s.encoding != Rails && !s.unlinked {
		s.plain++
	}
}

func (s *writeSigns) expire(now time.Duration) {
	if quiet := now - s.last; quiet >= memory || quiet >= settling && s.plain >= pattern {
		*s = writeSigns{counts: s.counts}
	}
}

func (s *writeSigns) opaque() bool { return s.certain || s.streak >= pattern }

// guardSigns tell whether a client checks its links itself. They go by logins and not
// by writes or time, since a visitor who has not logged in has no link to check.
type guardSigns struct{ calls, linksSince int }

func (s *guardSigns) noteCall() { s.calls, s.linksSince = min(s.calls+1, pattern), 0 }

func (s *guardSigns) noteLink() {
	if s.linksSince++; s.linksSince >= guardLapse {
		*s = guardSigns{}
	}
}

func (s *guardSigns) inUse() bool { return s.calls >= pattern }

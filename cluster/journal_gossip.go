package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"iter"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/gossip"
	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// journalMessage carries journal entries from one node to another, by gossip.
type journalMessage struct {
	Cluster     string          `json:"cluster"`
	Revocations []store.Pending `json:"revocations"`
	// Bulk has the entries for eras and subjects, where a release that would take them for ids does not look.
	Bulk []store.Pending `json:"bulk,omitempty"`
}

const (
	// journalMessageBytes is about the most that one message holds. Gossip gives a
	// message a fixed time to arrive, so a large one would never cross a slow link.
	journalMessageBytes = 8 << 10
	// Gossip does not say whether a message arrived, so the journal is sent again
	// after firstResend, and then after pauses that double.
	firstResend = 5 * time.Second
)

// messagesAfter encodes the entries whose serial is above the given one, oldest
// first. It yields each message with the highest serial in it.
func (j *journal) messagesAfter(serial uint64) iter.Seq2[[]byte, uint64] {
	return func(yield func([]byte, uint64) bool) {
		entries := j.entries.After(serial)
		m, size := journalMessage{Cluster: j.clusterID()}, 0
		for i, p := range entries {
			if size += p.Size(); p.IsBulk() {
				m.Bulk = append(m.Bulk, p)
			} else {
				m.Revocations = append(m.Revocations, p)
			}
			if size < journalMessageBytes && i < len(entries)-1 {
				continue
			}
			msg, _ := json.Marshal(m) // strings and numbers cannot fail
			if !yield(msg, p.Serial) {
				return
			}
			m, size = journalMessage{Cluster: m.Cluster}, 0
		}
	}
}

// receive journals what another node could not commit. It returns nil only if
// every entry is on this node's disk or in force already.
func (j *journal) receive(msg []byte) error {
	var m journalMessage
	if json.Unmarshal(msg, &m) != nil || m.Cluster != j.clusterID() {
		return errors.New("the message is unreadable, or for another cluster")
	}
	var unusable error
	unknown := slices.DeleteFunc(append(m.Revocations, m.Bulk...), func(p store.Pending) bool {
		if !p.Valid() || p.Format() > j.maxFormat {
			unusable = errors.New("an entry is unreadable, or of a format that this node does not agree to")
			return true
		}
		return j.entries.Has(p) || j.replica.machine.Period(p.Key()).State.Ended()
	})
	if len(unknown) == 0 {
		return unusable
	}
	defer j.grown.notify()
	return errors.Join(unusable, j.entries.Add(unknown...)) // nothing is lost if the journal is full: the sender still has them
}

// spreader passes the journal to the nodes in reach, so that they too refuse its sessions.
type spreader struct {
	self    string
	journal *journal
	table   *gossip.Table
	send    func(gossip.Peer, []byte) error
}

// recipient is what a spreader has sent to one node.
type recipient struct {
	sending  sync.Mutex // guards the fields below
	sent     uint64     // the highest serial that it has been sent
	resendAt time.Time
	pause    time.Duration // before resendAt; zero until the first sending
}

// send passes on the entries that r has not been sent, or all of them if a resend is due.
func (r *recipient) send(after func(serial uint64) (last uint64)) {
	due := !time.Now().Before(r.resendAt)
	if due {
		r.sent = 0
	}
	before := r.sent
	switch r.sent = after(before); {
	case due:
		r.pause = max(firstResend, 2*r.pause)
	case r.sent == before:
		return
	default: // new entries get a first resend of their own
		r.pause = firstResend
		if time.Until(r.resendAt) < r.pause {
			return
		}
	}
	r.resendAt = time.Now().Add(r.pause)
}

// run lasts until ctx ends. It sends nothing while this node has a read lease,
// so that entries cannot bounce between nodes that are committing them.
func (s *spreader) run(ctx context.Context) {
	var sends sync.WaitGroup
	defer sends.Wait()
	j, recipients := s.journal, make(map[gossip.Peer]*recipient)
	for grown := j.grown.next(); wait.SleepOrWake(ctx, probeInterval, grown); {
		grown = j.grown.next()
		if j.len() == 0 || j.replica.hasLease() {
			continue
		}
		alive, cluster := s.table.Alive(), j.clusterID()
		maps.DeleteFunc(recipients, func(p gossip.Peer, _ *recipient) bool { return !slices.Contains(alive, p) })
		for _, p := range alive {
			if p.ID == s.self || p.Cluster != cluster {
				continue
			}
			if recipients[p] == nil {
				recipients[p] = &recipient{}
			}
			if r := recipients[p]; r.sending.TryLock() {
				sends.Go(func() {
					defer r.sending.Unlock()
					r.send(func(serial uint64) uint64 { return s.sendAfter(ctx, p, serial) })
				})
			}
		}
	}
}

// sendAfter sends p the entries after a serial, and returns the last serial sent.
func (s *spreader) sendAfter(ctx context.Context, p gossip.Peer, sent uint64) uint64 {
	for msg, last := range s.journal.messagesAfter(sent) {
		if s.send(p, msg) != nil {
			wait.Sleep(ctx, probeInterval)
			break
		}
		sent = last
	}
	return sent
}

package peer

import (
	"context"
	"errors"
	"net/rpc"
	"time"
)

// The calls of protocol Forming that go to an address, because they are for a
// process that its node id would not lead to, or for a node of another cluster.

// ErrOlderRelease means that the node answered, but does not know the call.
var ErrOlderRelease = errors.New("the node runs an older release")

// Stage is how far a process has come since it started. It only rises.
type Stage uint8

// The stages.
const (
	Starting Stage = iota // it is still looking for another process with its id
	Vetted                // it found none
	Served                // the log has one of its batches
)

// Introduction is what a process tells any holder of the cluster secret about itself.
type Introduction struct {
	Process   string // its name in gossip
	Boot      uint64
	Started   int64 // Unix nanoseconds; only to break a tie
	Stage     Stage
	Withdrawn bool

	Cluster   string
	Epoch     int64         // of its state, in Unix milliseconds; a restore or a recovery raises it
	Age       time.Duration // consensus time since the epoch
	Serving   bool          // it has a read lease, so its cluster has a leader
	LastIndex uint64
	LastTerm  uint64
	Members   []ListedMember
	AskerBoot uint64 // the latest boot of the asking node that it knows to have taken part
}

// ListedMember is an entry of Raft's configuration.
type ListedMember struct {
	ID, Name string
	Votes    bool
}

// Introduce calls Founder.Introduce on the process of node that is at addr.
func (n *Network) Introduce(ctx context.Context, addr, node string) (Introduction, error) {
	return callAt[Introduction](ctx, n, addr, node, "Introduce", true)
}

// HandOver calls Founder.TakeJournal on the process of node that is at addr.
// The result is nil only if that process has taken the entries.
func (n *Network) HandOver(ctx context.Context, addr, node string, entries []byte) error {
	refusal, err := callAt[string](ctx, n, addr, node, "TakeJournal", entries)
	if err == nil && refusal != "" {
		return errors.New(refusal)
	}
	return err
}

// JournalCopy is all of a node's journal.
type JournalCopy struct {
	Count    int
	Messages [][]byte // as HandOver sends them
}

// CopyJournal calls Founder.CopyJournal on the process of node that is at addr.
func (n *Network) CopyJournal(ctx context.Context, addr, node string) (JournalCopy, error) {
	return callAt[JournalCopy](ctx, n, addr, node, "CopyJournal", true)
}

// callAt makes one call on a connection of its own, which it gives up if that falls silent.
func callAt[Reply, Request any](ctx context.Context, n *Network, addr, node, method string, req Request) (reply Reply, err error) {
	conn, err := n.dialAt(ctx, addr, node, Forming)
	if err != nil {
		return reply, err
	}
	client := rpc.NewClient(conn)
	defer client.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	defer conn.Expect(handshakeLimit)()
	err = client.Call(serviceName+"."+method, req, &reply)
	if _, answered := errors.AsType[rpc.ServerError](err); answered {
		err = ErrOlderRelease // no method of the service returns an error
	}
	return reply, err
}

func (s *founderService) Introduce(_ bool, reply *Introduction) error {
	*reply = s.founder.Introduce(s.from)
	return nil
}

func (s *founderService) TakeJournal(entries []byte, refusal *string) error {
	if err := s.founder.TakeJournal(entries); err != nil {
		*refusal = err.Error()
	}
	return nil
}

func (s *founderService) CopyJournal(_ bool, reply *JournalCopy) error {
	*reply = s.founder.CopyJournal()
	return nil
}

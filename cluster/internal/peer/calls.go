package peer

import (
	"context"
	"net/rpc"
	"time"

	"github.com/dsm-cluster/dsm/cluster/internal/lease"
	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/memory"
)

// The calls between nodes. They travel as gob, so a later release may add
// fields and calls, but must not rename or retype these.

const serviceName = "Node"

// Proposal asks the leader to stamp and commit a batch.
type Proposal struct {
	ID      lease.BatchID
	Batch   []byte
	Threats []fsm.Selector // what the batch may take validity from
}

// ProposalStatus is what became of a proposal.
type ProposalStatus uint8

// After Uncertain the batch may yet commit. After NotLeading, Refused or OldBoot,
// this attempt had no effect.
const (
	Uncertain ProposalStatus = iota
	Committed
	NotLeading
	Refused // see Receipt.Reason
	OldBoot // a later boot of the sender has been seen
)

// Receipt answers a Proposal.
type Receipt struct {
	Verdict  ProposalStatus // gob matches fields by name, so this one keeps its released name
	Reason   string
	Index    uint64
	Outcomes []byte
	ClockGap time.Duration // how far the voters' clocks have jumped, while the leader waits before a step
	// Unfenced are the holders of a read lease that had not confirmed their doubt
	// when the batch committed. The sender must fence them.
	Unfenced []lease.Holder
	// Bound selects the sessions that recent binds gave to the subjects that the batch
	// revokes. The sender adds them to the Threats of its own Doubt, and copies NamesBinds.
	Bound      []fsm.Selector
	NamesBinds bool
	DiskLow    bool // the leader is short of disk
	// Smallest is the member with the least memory, and Footprint the size of the
	// leader's state. They are zero from a release of format 1.
	Smallest  MemberMemory
	Footprint uint64
}

// MemberMemory is a member's node.max_memory.
type MemberMemory struct {
	ID, Name string
	Ceiling  memory.Ceiling
}

// Doubt tells a node to distrust sessions, or everything.
type Doubt struct {
	ID      lease.BatchID
	Index   uint64 // where the batch committed, if known
	Threats []fsm.Selector
	// NamesBinds says that Threats has the id of every session that a recent bind
	// gave to one of its subjects.
	NamesBinds bool
	All        bool
}

// Report is a node's account of itself.
type Report struct {
	Name, Region, Role string
	Version            string
	Format             int // the newest that it reads
	MaxFormat          int // the highest that it agrees to; zero from a release without that setting
	ClusterFormat      int
	ConfigDigest       string
	Wall               int64 // Unix nanoseconds
	Skew               time.Duration
	SkewExcess         time.Duration // the most by which Skew may be too large
	KnowsTime          bool          // it has followed consensus time since it started
	Retention          time.Duration
	HasRetention       bool   // false from a node of format 1, which does not give its Retention
	SettingsDigest     string // empty from a node of format 1, which has no call for Settings
	Applied            uint64
	Last               clusterapi.Position // zero from a release of format 1
	Stopping           bool
	Lease              time.Duration // what is left of its read lease
	Journalled         int
	DiskLow            bool
	MaxMemory          memory.Ceiling // zero from a release of format 1
	CalledBy           []string       // the nodes that have just reached it; empty from a release of format 1
	Warnings           []string       // from the parts of its server outside package cluster
	AskerRemoved       bool           // the node that asked was removed from the cluster
}

// Action is a change that an operator asks of the leader.
type Action uint8

// The actions.
const (
	Remove Action = iota + 1
	SetRole
	Transfer
)

// Order asks the leader for an Action on a member.
type Order struct {
	Action Action
	Member string // a name or an id
	Role   string
}

// Failure carries an error of package clusterapi between nodes. The zero value is success.
type Failure struct {
	Kind    string
	Message string
}

// Pledge asks a node without a cluster to take part in founding one: first to
// promise itself to the proposer, then, with Cluster set, to adopt that id.
type Pledge struct {
	Cluster string
}

// Member is a node as the other members call it.
type Member interface {
	Propose(Proposal) Receipt
	Doubt(Doubt)
	Report(asker string) Report
	Settings() clusterapi.Settings
	Traffic() clusterapi.Traffic
	Order(Order) Failure
}

// Founder is a node as others call it whether or not they share a cluster.
type Founder interface {
	Pledge(proposer string, p Pledge) bool
	Introduce(asker string) Introduction
	// TakeJournal returns nil once the entries, a message of another node's journal, are on disk.
	TakeJournal(entries []byte) error
	// CopyJournal leaves the journal as it is.
	CopyJournal() JournalCopy
}

// Propose calls Member.Propose on node.
func (c *Client) Propose(ctx context.Context, node string, p Proposal) (Receipt, error) {
	return call[Receipt](ctx, c, node, "Propose", p)
}

// Doubt calls Member.Doubt on node.
func (c *Client) Doubt(ctx context.Context, node string, d Doubt) error {
	_, err := call[bool](ctx, c, node, "Doubt", d)
	return err
}

// Report calls Member.Report on node.
func (c *Client) Report(ctx context.Context, node string) (Report, error) {
	return call[Report](ctx, c, node, "Report", true)
}

// Settings calls Member.Settings on node.
func (c *Client) Settings(ctx context.Context, node string) (clusterapi.Settings, error) {
	return call[clusterapi.Settings](ctx, c, node, "Settings", true)
}

// Traffic calls Member.Traffic on node.
func (c *Client) Traffic(ctx context.Context, node string) (clusterapi.Traffic, error) {
	return call[clusterapi.Traffic](ctx, c, node, "Traffic", true)
}

// Order calls Member.Order on node.
func (c *Client) Order(ctx context.Context, node string, o Order) (Failure, error) {
	return call[Failure](ctx, c, node, "Order", o)
}

// Pledge calls Founder.Pledge on node.
func (c *Client) Pledge(ctx context.Context, node string, p Pledge) (bool, error) {
	return call[bool](ctx, c, node, "Pledge", p)
}

// ServeMember returns the handler of protocol Calls.
func ServeMember(m Member) Handler {
	return func(conn *Accepted) { serve(conn, &memberService{m, conn.From}) }
}

// ServeFounder returns the handler of protocol Forming.
func ServeFounder(f Founder) Handler {
	return func(conn *Accepted) { serve(conn, &founderService{f, conn.From}) }
}

func serve[Service memberService | founderService](conn *Accepted, service *Service) {
	server := rpc.NewServer()
	if err := server.RegisterName(serviceName, service); err != nil {
		panic(err) // the service's methods have the wrong form
	}
	server.ServeConn(conn)
}

// memberService and founderService give the calls the form that net/rpc needs.
type memberService struct {
	member Member
	from   string
}

func (s *memberService) Propose(p Proposal, reply *Receipt) error {
	*reply = s.member.Propose(p)
	return nil
}

func (s *memberService) Doubt(d Doubt, _ *bool) error {
	s.member.Doubt(d)
	return nil
}

func (s *memberService) Report(_ bool, reply *Report) error {
	*reply = s.member.Report(s.from)
	return nil
}

func (s *memberService) Settings(_ bool, reply *clusterapi.Settings) error {
	*reply = s.member.Settings()
	return nil
}

func (s *memberService) Traffic(_ bool, reply *clusterapi.Traffic) error {
	*reply = s.member.Traffic()
	return nil
}

func (s *memberService) Order(o Order, reply *Failure) error {
	*reply = s.member.Order(o)
	return nil
}

type founderService struct {
	founder Founder
	from    string
}

func (s *founderService) Pledge(p Pledge, reply *bool) error {
	*reply = s.founder.Pledge(s.from, p)
	return nil
}

package history

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
)

// Run is everything that the checkers and the report are given.
type Run struct {
	Seed     uint64        `json:"seed"`
	Command  string        `json:"command"`
	LogStore string        `json:"log_store"`
	Began    time.Time     `json:"began"`
	Length   time.Duration `json:"length"`             // until the workload stopped
	Lease    time.Duration `json:"lease"`              // the length of a read lease
	MinOK    int           `json:"min_ok"`             // fewer definite answers fail the run
	Calls    []Call        `json:"calls"`              // each must have been answered
	Recovery time.Duration `json:"recovery"`           // service must be back this soon after a fault
	LeftOut  []string      `json:"left_out,omitempty"` // faults that this machine could not inject

	Ops        []Op       `json:"-"`
	Faults     []Fault    `json:"faults"`
	Deliveries []Delivery `json:"deliveries"`
	// Subscribers were live from before the first operation until after the audit.
	Subscribers []string   `json:"subscribers"`
	Audit       *Audit     `json:"audit"` // nil if the run ended early
	Hashes      []Hash     `json:"hashes"`
	Logs        int        `json:"logs"` // how many were searched for panics
	Incidents   []Incident `json:"incidents"`
	Aborted     string     `json:"aborted,omitempty"` // why the harness could not finish
}

// Wall converts a moment of the run to the harness's wall clock, which no fault moves.
func (r *Run) Wall(moment time.Duration) Stamp { return StampOf(r.Began.Add(moment)) }

// FaultKinds names the faults that the run had, each once.
func (r *Run) FaultKinds() []string {
	var names []string
	for _, f := range r.Faults {
		if !slices.Contains(names, f.Name) {
			names = append(names, f.Name)
		}
	}
	return names
}

// Fault is one injection, from its start until the cluster served again.
type Fault struct {
	Name      string        `json:"name"`
	Start     time.Duration `json:"start"`
	Healed    time.Duration `json:"healed"`
	Recovered time.Duration `json:"recovered"` // zero if service never came back
	// Evidence shows that the fault was felt. Error says why it was not.
	Evidence []string `json:"evidence"`
	Error    string   `json:"error,omitempty"`
	// Deposed is set if the fault did nothing but take the lead from this node.
	Deposed string `json:"deposed,omitempty"`
	// Alone is the one node that ran, with nothing wrong but that it had no quorum.
	Alone string `json:"alone,omitempty"`
	// Discarded lists the nodes whose disks the fault threw away.
	Discarded []string `json:"discarded,omitempty"`
	// Rolling is set if the fault only restarted nodes one at a time, each while
	// it was sent no requests.
	Rolling bool `json:"rolling,omitempty"`
	// KeepsLeases is set if the fault gave no node a reason to lose its read lease.
	KeepsLeases bool `json:"keeps_leases,omitempty"`
	// NewEpoch is set if it restored or recovered the cluster, which voids feed cursors.
	NewEpoch bool `json:"new_epoch,omitempty"`
	// Majorities are the times during the fault when P11 applied.
	Majorities []WellMajority `json:"majorities,omitempty"`
}

// ServiceLimit is how soon P11 has a well majority serve again.
const ServiceLimit = 30 * time.Second

// A WellMajority is a time when a fault was in force, but left a majority of
// voters well and able to exchange bytes both ways. The harness keeps the fault
// up until they serve or their time has run out.
type WellMajority struct {
	From time.Duration `json:"from"`
	To   time.Duration `json:"to"`
	// Nodes are the well ones. Needed of them must serve: all, unless some cannot reach each other.
	Nodes  []string `json:"nodes"`
	Needed int      `json:"needed"`
	// Backlog is how long it takes to send what the fault had queued.
	Backlog time.Duration `json:"backlog,omitempty"`
	// Served says when each node had created, checked and revoked a session for the harness.
	Served map[string]time.Duration `json:"served"`
}

// Limit is the longest that a well node may go without serving.
func (m WellMajority) Limit() time.Duration { return ServiceLimit + m.Backlog }

// String describes the fault on one line.
func (f Fault) String() string {
	line := f.Name + ": " + strings.Join(f.Evidence, "; ")
	for _, m := range f.Majorities {
		line += fmt.Sprintf("; %d of %d well nodes served meanwhile", len(m.Served), len(m.Nodes))
	}
	if f.Error != "" {
		line += "; FAILED: " + f.Error
	}
	if f.Recovered != 0 {
		line += fmt.Sprintf("; serving %.1fs after healing", (f.Recovered - f.Healed).Seconds())
	}
	return line
}

// Delivery is a webhook message that a receiver took in, or a page of the feed.
type Delivery struct {
	Subscriber   string        `json:"subscriber"`
	At           time.Duration `json:"at"`
	After        string        `json:"after"`
	Cursor       string        `json:"cursor"`
	Sessions     []string      `json:"sessions,omitempty"`
	CompleteAsOf Stamp         `json:"complete_as_of,omitempty"`
}

// Audit holds every record, read once the cluster had settled after the last fault.
type Audit struct {
	Start   time.Duration     `json:"start"`
	Records map[string]Record `json:"records"`
}

// Record is a session as the audit found it.
type Record struct {
	State           State  `json:"state"`
	Reason          string `json:"reason,omitempty"`
	MandatoryExpiry Stamp  `json:"mandatory_expiry"`
	LastActivity    Stamp  `json:"last_activity"`
	ExpiredAt       Stamp  `json:"expired_at,omitempty"`
	Subject         string `json:"subject,omitempty"`
	Era             string `json:"era,omitempty"`
	Replaces        string `json:"replaces,omitempty"`
	ReplacedBy      string `json:"replaced_by,omitempty"`
	// Journalled is set if its revocation awaited a quorum.
	Journalled bool `json:"journalled,omitempty"`
}

// Hash is one node's hash of its whole state after a log index.
type Hash struct {
	Node  string `json:"node"`
	Index uint64 `json:"index"`
	Hash  string `json:"hash"`
	// Cluster counts the restores and recoveries so far. Each begins another log.
	Cluster  int  `json:"cluster,omitempty"`
	Released bool `json:"released,omitempty"` // the node ran the release, before an upgrade
}

// Incident is a panic, or an exit that no fault explains.
type Incident struct {
	Node string `json:"node"`
	Text string `json:"text"`
}

// Write stores the run as gzipped JSON lines: the run, then one line for each operation.
func (r *Run) Write(w io.Writer) error {
	packed, err := gzip.NewWriterLevel(w, gzip.BestSpeed)
	if err != nil {
		return err
	}
	lines := json.NewEncoder(packed)
	if err := lines.Encode(r); err != nil {
		return err
	}
	for i := range r.Ops {
		if err := lines.Encode(&r.Ops[i]); err != nil {
			return err
		}
	}
	return packed.Close()
}

// Read loads what Write stored.
func Read(r io.Reader) (*Run, error) {
	unpacked, err := gzip.NewReader(r)
	if err != nil {
		return nil, fmt.Errorf("read history: %w", err)
	}
	lines := json.NewDecoder(unpacked)
	run := new(Run)
	if err := lines.Decode(run); err != nil {
		return nil, fmt.Errorf("read history: %w", err)
	}
	for {
		var op Op
		if err := lines.Decode(&op); errors.Is(err, io.EOF) {
			return run, nil
		} else if err != nil {
			return nil, fmt.Errorf("read operation %d: %w", len(run.Ops)+1, err)
		}
		run.Ops = append(run.Ops, op)
	}
}

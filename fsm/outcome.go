package fsm

import (
	"fmt"
	"math"
	"slices"
)

// A Code says how a command ended. Each command lists the ones it can give.
type Code uint8

// The values are stored: add new ones at the end.
const (
	OK            Code = iota + 1
	Created            // a new record exists
	NotFound           // unknown, or purged
	Ended              // nothing changed; Outcome.Period.State says how it had ended
	Journalled         // set by the cluster only: on one node's disk, not committed
	Conflict           // it exists, or has changed, in a way that rules the command out
	Pending            // work is left
	Exists             // the caller asked for a create only
	Mismatch           // given fields differ from the stored ones; see Outcome.Differs
	TooLong            // the mandatory expiry is further off than allowed
	LimitReached       // a cap refuses the create
	TooEarly           // the refresh window has not opened
	Replayed           // a refresh was repeated; Outcome.Data holds the sealed successor
	StaleToken         // not the current token; nothing changed
	TokenReused        // an old token came back, and the session is now revoked
	WrongClient        // not the client that created the session
	WrongDevice        // not the device that the session is bound to
	Resync             // the cursor is from another epoch
	QuotaExceeded      // the realm's quota refuses it; only in format 2
	endOfCodes
)

// String returns a name for logs and tests.
func (c Code) String() string {
	if c < OK || c >= endOfCodes {
		return fmt.Sprintf("code(%d)", c)
	}
	return [...]string{
		"ok", "created", "not_found", "ended", "journalled", "conflict", "pending", "exists",
		"mismatch", "too_long", "limit_reached", "too_early", "replayed", "stale_token",
		"token_reused", "wrong_client", "wrong_device", "resync", "quota_exceeded",
	}[c-OK]
}

// An Outcome is the result of one command. Beyond Code and Now, a command
// sets only the fields that its description names.
type Outcome struct {
	Code    Code
	Now     Time   // the time of the entry that first applied the command
	Period  Period // of the command's session, afterwards
	Count   int
	Differs Fields
	Version uint64
	Data    string
	Periods []Period
	Erased  int
}

// needsFormat2 is true only of the outcomes of a machine in that format.
func (o Outcome) needsFormat2() bool {
	tellsBinding := func(p Period) bool { return p.Binding != BindingUnknown || p.BoundAt != 0 }
	return o.Erased != 0 || tellsBinding(o.Period) || slices.ContainsFunc(o.Periods, tellsBinding)
}

// EncodeOutcomes encodes the outcomes of a batch for the leader's reply, in the
// oldest format that can hold them.
func EncodeOutcomes(outcomes []Outcome) []byte {
	const typical = 40
	e := encoder{buf: make([]byte, 0, 4+typical*len(outcomes))}
	e.version(formatIf(slices.ContainsFunc(outcomes, Outcome.needsFormat2)))
	e.outcomes(outcomes)
	return e.buf
}

// DecodeOutcomes reverses EncodeOutcomes.
func DecodeOutcomes(data []byte) ([]Outcome, error) {
	d := &decoder{buf: data}
	d.version()
	outcomes := d.outcomes()
	if err := d.finish(); err != nil {
		return nil, fmt.Errorf("decode outcomes: %w", err)
	}
	return outcomes, nil
}

func (e *encoder) outcomes(outcomes []Outcome) {
	e.int(len(outcomes))
	for i := range outcomes {
		o := &outcomes[i]
		e.byte(byte(o.Code))
		e.time(o.Now)
		e.period(o.Period)
		e.int(o.Count)
		e.uint(uint64(o.Differs))
		e.uint(o.Version)
		e.string(o.Data)
		e.int(len(o.Periods))
		for _, p := range o.Periods {
			e.period(p)
		}
		if e.format >= format2 {
			e.int(o.Erased)
		}
	}
}

func (d *decoder) outcomes() []Outcome {
	return decodeList(d, func(d *decoder) Outcome {
		o := Outcome{
			Code: Code(d.atMost(uint64(endOfCodes - 1))), Now: d.time(), Period: d.period(), Count: d.int(),
			Differs: Fields(d.atMost(math.MaxUint16)), Version: d.uint(), Data: d.string(),
			Periods: decodeList(d, (*decoder).period),
		}
		if d.format >= format2 {
			o.Erased = d.int()
		}
		return o
	})
}

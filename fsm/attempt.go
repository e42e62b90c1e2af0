package fsm

import (
	"bytes"
	"slices"
)

// An Attempt applies a command for a caller who may never get the outcome, and
// must then be able to retry. handout.go tells the whole story.
//
// It gives the command's outcome, with two differences. Pending says that nothing
// has changed, and that the node should ask again if its caller is still there.
// TokenReused revokes nothing, since an Attempt may commit after its own retry: a
// node whose caller is still there sends the bare command, which does revoke.
type Attempt struct {
	// Number names the attempt among those of its sender's boot.
	Number uint64
	// Deadline is when the node will give up. After it the command has no effect.
	Deadline Time
	// Since is the time at which it first had to wait for a report, or zero.
	Since   Time
	Command Command
}

// NeedsClaim reports whether the node must commit a [ClaimAttempt] before it
// tells its caller of a success.
func (c Attempt) NeedsClaim() bool {
	switch c.Command.(type) {
	case Put, RedeemTicket:
		return true
	}
	return false
}

func (Attempt) tag() tag    { return tagAttempt }
func (Attempt) format() int { return format2 }

func (c Attempt) encode(e *encoder) {
	e.uint(c.Number)
	e.time(c.Deadline)
	e.time(c.Since)
	e.command(c.Command)
}

func decodeAttempt(d *decoder) Attempt {
	c := Attempt{Number: d.uint(), Deadline: d.time(), Since: d.time()}
	// These two tests keep damaged input from recursing without end.
	if d.format < format2 || bytes.HasPrefix(d.buf, []byte{byte(tagLaterFormat), format2, byte(tagAttempt)}) {
		d.fail("an attempt is in the wrong place")
		return c
	}
	c.Command = d.command()
	return c
}

func (c Attempt) apply(m *Machine) Outcome {
	if m.now > c.Deadline {
		return Outcome{Code: Pending}
	}
	m.attempt = &c
	defer func() { m.attempt = nil }()
	return c.Command.apply(m)
}

// threats are the command's and, once the attempt has waited, the sessions that
// a denying cap may then end: see makeRoom.
func (c Attempt) threats() []Selector {
	if c.Since == 0 {
		return Threats(c.Command)
	}
	switch capped := c.Command.(type) {
	case Put:
		capped.Cap.Deny = false
		return Threats(capped)
	case Replace:
		capped.New.Cap.Deny = false
		return Threats(capped)
	case Bind:
		capped.Cap.Deny = false
		return Threats(capped)
	}
	return Threats(c.Command)
}

func (m *Machine) attemptID(number uint64) attemptID {
	return attemptID{node: m.sender.Node, boot: m.sender.Boot, number: number}
}

func (m *Machine) thisAttempt() attempt {
	return attempt{attemptID: m.attemptID(m.attempt.Number), deadline: m.attempt.Deadline}
}

// waitingSince is zero unless the command being applied has had to wait for a report.
func (m *Machine) waitingSince() Time {
	if m.attempt == nil {
		return 0
	}
	return m.attempt.Since
}

// ClaimAttempt asks leave to answer the sender's attempt of this number. It gives
// OK, or NotFound if a retry has taken the handout over.
type ClaimAttempt struct{ Number uint64 }

func (ClaimAttempt) tag() tag            { return tagClaimAttempt }
func (ClaimAttempt) format() int         { return format2 }
func (c ClaimAttempt) encode(e *encoder) { e.uint(c.Number) }

func (c ClaimAttempt) apply(m *Machine) Outcome {
	id := m.attemptID(c.Number)
	o, ok := m.handouts.byAttempt[id]
	if !ok {
		return Outcome{Code: NotFound}
	}
	attempts := m.handouts.open[o].attempts
	for i := range attempts {
		attempts[i].claimed = attempts[i].claimed || attempts[i].attemptID == id
	}
	return Outcome{Code: OK}
}

// ReportAttempts says how some of the sender's attempts ended, by number. It
// must not be applied before them, and may be applied twice. It gives OK.
type ReportAttempts struct {
	Answered   []uint64 // the caller was told of the success
	Unanswered []uint64 // the caller was not, and never will be
}

func (ReportAttempts) tag() tag    { return tagReportAttempts }
func (ReportAttempts) format() int { return format2 }

func (c ReportAttempts) encode(e *encoder) {
	for _, numbers := range [][]uint64{c.Answered, c.Unanswered} {
		e.int(len(numbers))
		for _, n := range numbers {
			e.uint(n)
		}
	}
}

func decodeReportAttempts(d *decoder) ReportAttempts {
	return ReportAttempts{Answered: decodeList(d, (*decoder).uint), Unanswered: decodeList(d, (*decoder).uint)}
}

func (c ReportAttempts) apply(m *Machine) Outcome {
	for _, number := range c.Answered {
		if o, ok := m.handouts.byAttempt[m.attemptID(number)]; ok {
			m.handouts.close(o)
		}
		m.breathe(lookCost)
	}
	for _, number := range c.Unanswered {
		id := m.attemptID(number)
		if o, ok := m.handouts.byAttempt[id]; ok {
			h := m.handouts.open[o]
			h.attempts = slices.DeleteFunc(h.attempts, func(a attempt) bool { return a.attemptID == id })
			delete(m.handouts.byAttempt, id)
		}
		m.breathe(lookCost)
	}
	return Outcome{Code: OK}
}

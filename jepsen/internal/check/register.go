package check

import (
	"net/http"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// register is the model of one session. It has no clock: a valid session may
// turn out to be expired at any step, and P4 and P8 judge the moment.
type register struct {
	state history.State
	// current is empty while the answer that carried the token is lost.
	current, previous string
	replacedBy        string // the Idempotency-Key, if any, that replaced previous
	succeeded         bool   // a replacement ended it
}

// step returns the register after op, and whether op's answer is possible.
func (g register) step(op *history.Op) (register, bool) {
	if op.Says == history.Expired && g.state == history.Valid {
		g.state = history.Expired
	}
	if op.Kind.Sweeps() || op.Kind == history.Logout {
		if g.state == history.Valid {
			g.state = history.Revoked
		}
		return g, true
	}
	switch g.state {
	case history.Absent:
		if !op.Kind.Creates() {
			return g, op.Open() || op.Says == history.Absent
		}
		if op.Got(http.StatusConflict) { // denied by a cap
			return g, true
		}
		return register{state: history.Valid, current: op.Issued}, mayHave(op, http.StatusCreated)
	case history.Valid:
		return g.stepValid(op)
	default:
		return g, op.Open() || g.fitsEnded(op)
	}
}

// fitsEnded reports whether a definite answer is possible once the session has ended.
func (g register) fitsEnded(op *history.Op) bool {
	switch {
	case op.Says == history.Refused:
		return true
	case op.Kind == history.Bind && op.Token != g.current && op.Says == history.Absent:
		return true
	case op.Kind == history.Replace && op.Got(http.StatusCreated):
		return g.succeeded // the checker of refreshes judges which requests may repeat it
	case op.Kind == history.RevokeToken:
		return op.Says == g.state
	}
	return op.Got(http.StatusGone) && op.Says == g.state
}

func (g register) stepValid(op *history.Op) (register, bool) {
	switch op.Kind {
	case history.Create:
		return g, mayHave(op, http.StatusPreconditionFailed)
	case history.Revoke, history.RevokeToken:
		g.state = history.Revoked
	case history.Replace: // stories replace with the current token only
		g.state, g.succeeded = history.Revoked, true
		return g, mayHave(op, http.StatusCreated)
	case history.Refresh, history.Reuse, history.Bind:
		return g.replaceToken(op)
	}
	return g, mayHave(op, http.StatusOK)
}

// replaceToken assumes a reuse_grace that outlasts the session's part in the
// run. It lets any request be given the last successor again: the checker of
// refreshes judges which may.
func (g register) replaceToken(op *history.Op) (register, bool) {
	refused := op.Outcome == history.OK && op.Says != history.Valid && op.Says != history.Revoked
	switch {
	case op.Token == g.current:
		g.previous, g.current, g.replacedBy = g.current, op.Issued, op.Mark
		return g, mayHave(op, http.StatusOK)
	case op.Token != g.previous && op.Kind == history.Bind:
		return g, op.Open() || refused
	case op.Token != g.previous:
		g.state = history.Revoked
		return g, op.Open() || refused
	case refused:
		return g, op.Mark == "" || op.Mark != g.replacedBy
	case g.current == "": // a retry takes the place of an attempt that went unanswered
		g.current, g.replacedBy = op.Issued, op.Mark
		return g, mayHave(op, http.StatusOK)
	}
	return g, op.Open() || op.Got(http.StatusOK) && op.Issued == g.current
}

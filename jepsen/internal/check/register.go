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
	refreshedBy       string // the Idempotency-Key that replaced previous
}

// step returns the register after op, and whether op's answer is possible.
func (g register) step(op *history.Op) (register, bool) {
	if op.Says == history.Expired && g.state == history.Valid {
		g.state = history.Expired
	}
	if op.Kind == history.Bulk || op.Kind == history.Redeem {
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
		return g, op.Open() || op.Got(http.StatusGone) && op.Says == g.state
	}
}

func (g register) stepValid(op *history.Op) (register, bool) {
	switch op.Kind {
	case history.Create:
		return g, mayHave(op, http.StatusPreconditionFailed)
	case history.Revoke:
		g.state = history.Revoked
	case history.Refresh, history.Reuse:
		return g.refresh(op)
	}
	return g, mayHave(op, http.StatusOK)
}

// refresh assumes a reuse_grace that outlasts the session's part in the run.
func (g register) refresh(op *history.Op) (register, bool) {
	switch {
	case op.Token == g.current:
		g.previous, g.current, g.refreshedBy = g.current, op.Issued, op.Mark
		return g, mayHave(op, http.StatusOK)
	case op.Token != g.previous:
		g.state = history.Revoked
		return g, mayHave(op, http.StatusUnauthorized)
	case op.Open():
		return g, true
	case op.Mark != g.refreshedBy:
		return g, op.Got(http.StatusUnauthorized)
	}
	same := g.current == "" || g.current == op.Issued
	g.current = op.Issued
	return g, same && op.Got(http.StatusOK)
}

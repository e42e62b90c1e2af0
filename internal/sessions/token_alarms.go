package sessions

import (
	"log/slog"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/dsm-cluster/dsm/fsm"
)

// TokenStats counts the signs of stolen tokens that this node has seen.
type TokenStats struct {
	Reuses           uint64
	DeviceMismatches uint64
}

// Stats returns the counts since the node started.
func (t *Tokens) Stats() TokenStats {
	return TokenStats{Reuses: t.alarms.reuses.Load(), DeviceMismatches: t.alarms.mismatches.Load()}
}

// alarms logs and counts signs of theft. They name the session, never a token.
type alarms struct {
	log                *slog.Logger
	reuses, mismatches atomic.Uint64
	// A reuse ends its session, but a mismatch can be repeated without end.
	mismatchLines *rate.Limiter
}

func newAlarms(log *slog.Logger) *alarms {
	return &alarms{log: log, mismatchLines: rate.NewLimiter(10, 100)}
}

func (a *alarms) reuse(key fsm.Key, client string) {
	a.reuses.Add(1)
	a.log.Warn("token reuse: the session is revoked", "realm", key.Realm, "session", key.ID, "client", client, "reason", fsm.ReasonTokenReuse)
}

func (a *alarms) mismatch(key fsm.Key) {
	if total := a.mismatches.Add(1); a.mismatchLines.Allow() {
		a.log.Warn("device mismatch: the token is refused", "realm", key.Realm, "session", key.ID, "total", total)
	}
}

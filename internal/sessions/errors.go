package sessions

import (
	"errors"
	"fmt"

	"github.com/dsm-cluster/dsm/fsm"
)

// A Kind says why an operation was refused. Each protocol has its own way to
// show each kind.
type Kind uint8

// The kinds of refusal.
const (
	Invalid       Kind = iota + 1 // the request is malformed, or its policy rules it out
	Forbidden                     // this caller may not do that
	NotFound                      // the realm has no such session or ticket
	Revoked                       // the session was revoked, or the ticket used
	Expired                       // the session or ticket has expired
	Conflict                      // the request clashes with what is stored
	Exists                        // the caller asked only to create, and the session exists
	Absent                        // the caller asked only to update, and there is no session
	TooEarly                      // the token's refresh window has not opened
	TokenRefused                  // the user's token does not allow the operation
	Unavailable                   // the request was not completed, and should be repeated
	QuotaExceeded                 // the realm holds as much as its quota allows

	// EndOfKinds follows the last kind, so that the tests of a protocol can show
	// that it handles them all.
	EndOfKinds
)

// Error is a refusal that is fit to show to the caller.
type Error struct {
	Kind Kind
	// Detail says what to change.
	Detail string
	// State is how the session ended, if that is the cause. Otherwise it is fsm.Unknown.
	State fsm.State
}

func (e *Error) Error() string { return e.Detail }

// KindOf returns the kind of a refusal, or zero for nil and any other error.
func KindOf(err error) Kind {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Kind
	}
	return 0
}

func refuse(kind Kind, format string, args ...any) error {
	return &Error{Kind: kind, Detail: fmt.Sprintf(format, args...)}
}

// NotLive returns the refusal for a session that is unknown or has ended.
func NotLive(state fsm.State) error {
	switch state {
	case fsm.Revoked:
		return &Error{Kind: Revoked, State: state, Detail: "the session was revoked; start a new one under a new id"}
	case fsm.Expired:
		return &Error{Kind: Expired, State: state, Detail: "the session has expired; start a new one under a new id"}
	default:
		return refuse(NotFound, "no such session in this realm: it was never created, or has been purged")
	}
}

// refusal explains the outcomes that any write to a session may have.
func refusal(out fsm.Outcome) error {
	switch out.Code {
	case fsm.NotFound:
		return NotLive(fsm.Unknown)
	case fsm.Ended:
		if out.Differs == fsm.FieldEra {
			return errEraLoggedOut()
		}
		return NotLive(out.Period.State)
	case fsm.LimitReached:
		return refuse(Conflict, "the subject has as many sessions as the policy's max_sessions allows; end one first")
	case fsm.QuotaExceeded:
		return refuse(QuotaExceeded, "this would take the realm past its quota; %s", quotaAdvice)
	default:
		return fmt.Errorf("unexpected outcome %v", out.Code)
	}
}

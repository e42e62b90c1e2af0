package httpkit

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// Code is the stable name of a kind of error.
type Code string

// The codes of problem documents.
const (
	CodeInvalidRequest Code = "invalid_request"
	CodeInvalidToken   Code = "invalid_token"
	CodeForbiddenScope Code = "forbidden_scope"
	CodeNotFound       Code = "not_found"
	CodeExpired        Code = "expired"
	CodeRevoked        Code = "revoked"
	CodeConflict       Code = "conflict"
	CodeTooEarly       Code = "too_early"
	CodeResync         Code = "resync"
	CodeQuotaExceeded  Code = "quota_exceeded"
	CodeUnavailable    Code = "unavailable"
	CodeOutcomeUnknown Code = "outcome_unknown"
	CodeInternal       Code = "internal"
)

// Problem is an error that is shown to the caller as RFC 9457 describes.
type Problem struct {
	Title  string `json:"title"`
	Status int    `json:"status"`
	Code   Code   `json:"code"`
	// Detail says what to change.
	Detail string `json:"detail"`

	headers [][2]string
	ended   fsm.State // how the session ended, if that is the cause
}

// NewProblem formats a problem's detail.
func NewProblem(status int, code Code, format string, args ...any) *Problem {
	return &Problem{Title: http.StatusText(status), Status: status, Code: code, Detail: fmt.Sprintf(format, args...)}
}

// BadRequest is a 400 invalid_request.
func BadRequest(format string, args ...any) *Problem {
	return NewProblem(http.StatusBadRequest, CodeInvalidRequest, format, args...)
}

// Forbidden is a 403 forbidden_scope.
func Forbidden(format string, args ...any) *Problem {
	return NewProblem(http.StatusForbidden, CodeForbiddenScope, format, args...)
}

// NotFound is a 404 not_found.
func NotFound(format string, args ...any) *Problem {
	return NewProblem(http.StatusNotFound, CodeNotFound, format, args...)
}

// Conflict is a 409 conflict.
func Conflict(format string, args ...any) *Problem {
	return NewProblem(http.StatusConflict, CodeConflict, format, args...)
}

// PreconditionFailed is a 412 conflict.
func PreconditionFailed(format string, args ...any) *Problem {
	return NewProblem(http.StatusPreconditionFailed, CodeConflict, format, args...)
}

// Unavailable is a 503 unavailable: nothing was done.
func Unavailable(format string, args ...any) *Problem {
	return NewProblem(http.StatusServiceUnavailable, CodeUnavailable, format, args...)
}

func (p *Problem) Error() string { return p.Detail }

// WithHeader adds a header to the answer, and returns p.
func (p *Problem) WithHeader(name, value string) *Problem {
	p.headers = append(p.headers, [2]string{name, value})
	return p
}

// AsProblem says how an error is shown. Problems and the errors of sessions,
// clusterapi and auth keep their text; any other is a 500 that hides its cause.
func AsProblem(err error) *Problem {
	if problem, ok := errors.AsType[*Problem](err); ok {
		return problem
	}
	if refusal, ok := errors.AsType[*sessions.Error](err); ok {
		return problemOf(refusal)
	}
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return NewProblem(http.StatusRequestEntityTooLarge, CodeInvalidRequest, "the body must be at most %d bytes", tooLarge.Limit)
	}
	switch {
	case errors.Is(err, clusterapi.ErrOutcomeUnknown):
		return NewProblem(http.StatusServiceUnavailable, CodeOutcomeUnknown, "%v", err)
	case errors.Is(err, clusterapi.ErrUnavailable), errors.Is(err, auth.ErrUnavailable):
		return Unavailable("%v", err)
	case errors.Is(err, clusterapi.ErrRefused):
		return Conflict("%v", err)
	case errors.Is(err, clusterapi.ErrNoSuchMember):
		return NotFound("%v", err)
	case errors.Is(err, clusterapi.ErrBadBackup):
		return BadRequest("%v", err)
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return NewProblem(http.StatusServiceUnavailable, CodeOutcomeUnknown, "the request ended before its answer was known")
	default:
		return internalProblem()
	}
}

func internalProblem() *Problem {
	return NewProblem(http.StatusInternalServerError, CodeInternal, "internal error; the node's log has the cause")
}

// problemOf gives each kind of refusal its status and code.
func problemOf(e *sessions.Error) *Problem {
	problem := func(status int, code Code) *Problem {
		p := NewProblem(status, code, "%s", e.Detail)
		p.ended = e.State
		return p
	}
	switch e.Kind {
	case sessions.Invalid:
		return problem(http.StatusBadRequest, CodeInvalidRequest)
	case sessions.Forbidden:
		return problem(http.StatusForbidden, CodeForbiddenScope)
	case sessions.NotFound:
		return problem(http.StatusNotFound, CodeNotFound)
	case sessions.Revoked:
		return problem(http.StatusGone, CodeRevoked)
	case sessions.Expired:
		return problem(http.StatusGone, CodeExpired)
	case sessions.Conflict:
		return problem(http.StatusConflict, CodeConflict)
	case sessions.Exists:
		return PreconditionFailed("%s, and If-None-Match is *", e.Detail)
	case sessions.Absent:
		return PreconditionFailed("%s, and If-Match asks for one", e.Detail)
	case sessions.TooEarly:
		return problem(http.StatusConflict, CodeTooEarly)
	case sessions.TokenRefused:
		// The challenge is not Bearer, or an OAuth library would blame the
		// caller's own token rather than the user's.
		return problem(http.StatusUnauthorized, CodeInvalidToken).
			WithHeader(ChallengeHeader, `DSM-Token realm="dsm", error="invalid_token"`)
	case sessions.QuotaExceeded:
		return problem(http.StatusTooManyRequests, CodeQuotaExceeded)
	case sessions.Unavailable:
		return problem(http.StatusServiceUnavailable, CodeUnavailable)
	default:
		return internalProblem()
	}
}

// Write sends p as the answer. A 503 or 429 gets a Retry-After.
func (p *Problem) Write(w http.ResponseWriter) {
	h := w.Header()
	h.Set("Cache-Control", "no-store")
	if p.Status == http.StatusServiceUnavailable || p.Status == http.StatusTooManyRequests {
		h.Set("Retry-After", "1")
	}
	for _, header := range p.headers {
		h.Set(header[0], header[1])
	}
	ShowEnded(w, p.ended)
	body, _ := json.Marshal(p) // strings and a number always encode
	WriteBody(w, p.Status, "application/problem+json", body)
}

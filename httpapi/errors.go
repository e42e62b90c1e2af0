package httpapi

import "github.com/dsm-cluster/dsm/httpapi/internal/httpkit"

type (
	// Problem is an error that is shown to the caller as RFC 9457 describes.
	Problem = httpkit.Problem
	// Code is the stable name of a kind of error.
	Code = httpkit.Code
	// OAuthError is an error in the form of RFC 6749, section 5.2.
	OAuthError = httpkit.OAuthError
)

// The codes of problem documents.
const (
	CodeInvalidRequest = httpkit.CodeInvalidRequest
	CodeInvalidToken   = httpkit.CodeInvalidToken
	CodeForbiddenScope = httpkit.CodeForbiddenScope
	CodeNotFound       = httpkit.CodeNotFound
	CodeExpired        = httpkit.CodeExpired
	CodeRevoked        = httpkit.CodeRevoked
	CodeConflict       = httpkit.CodeConflict
	CodeTooEarly       = httpkit.CodeTooEarly
	CodeResync         = httpkit.CodeResync
	CodeQuotaExceeded  = httpkit.CodeQuotaExceeded
	CodeUnavailable    = httpkit.CodeUnavailable
	CodeOutcomeUnknown = httpkit.CodeOutcomeUnknown
	CodeInternal       = httpkit.CodeInternal
)

// NewProblem formats a problem's detail.
func NewProblem(status int, code Code, format string, args ...any) *Problem {
	return httpkit.NewProblem(status, code, format, args...)
}

// BadRequest is a 400 invalid_request.
func BadRequest(format string, args ...any) *Problem { return httpkit.BadRequest(format, args...) }

// Forbidden is a 403 forbidden_scope.
func Forbidden(format string, args ...any) *Problem { return httpkit.Forbidden(format, args...) }

// NotFound is a 404 not_found.
func NotFound(format string, args ...any) *Problem { return httpkit.NotFound(format, args...) }

// Conflict is a 409 conflict.
func Conflict(format string, args ...any) *Problem { return httpkit.Conflict(format, args...) }

// Unavailable is a 503 unavailable: nothing was done.
func Unavailable(format string, args ...any) *Problem { return httpkit.Unavailable(format, args...) }

// AsProblem says how an error is shown. A problem, a refusal and an error of
// the cluster keep their text; any other is a 500 that hides its cause.
func AsProblem(err error) *Problem { return httpkit.AsProblem(err) }

// NewOAuthError formats the description of a 400.
func NewOAuthError(code, format string, args ...any) *OAuthError {
	return httpkit.NewOAuthError(code, format, args...)
}

package httpkit

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/dsm-cluster/dsm/internal/auth"
)

// OAuthError is an error in the form of RFC 6749, section 5.2.
type OAuthError struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`

	status  int
	headers [][2]string
}

// NewOAuthError formats the description of a 400.
func NewOAuthError(code, format string, args ...any) *OAuthError {
	return &OAuthError{Code: code, Description: fmt.Sprintf(format, args...), status: http.StatusBadRequest}
}

func (e *OAuthError) Error() string { return e.Description }

// BadClient is a 401 invalid_client, with a Basic challenge.
func BadClient(description string) *OAuthError {
	return &OAuthError{
		Code: "invalid_client", Description: description, status: http.StatusUnauthorized,
		headers: [][2]string{{ChallengeHeader, `Basic realm="dsm"`}},
	}
}

// AsUnauthorized makes a 401 of a lack of scope, as RFC 7662 asks of introspection.
func AsUnauthorized(missingScope error) error {
	e := asOAuthError(missingScope)
	e.status = http.StatusUnauthorized
	return e
}

// WithOAuthErrors answers a handler's errors as OAuth does, not as problems.
func WithOAuthErrors(next func(http.ResponseWriter, *Request) error) func(http.ResponseWriter, *Request) error {
	return func(w http.ResponseWriter, r *Request) error {
		err := next(w, r)
		if err == nil {
			return nil
		}
		e := asOAuthError(err)
		if e == nil {
			return err
		}
		if e.status == http.StatusServiceUnavailable || e.status == http.StatusTooManyRequests {
			w.Header().Set("Retry-After", "1")
		}
		for _, header := range e.headers {
			w.Header().Set(header[0], header[1])
		}
		return WriteJSON(w, e.status, OAuthError{Code: e.Code, Description: strings.Map(toOAuthText, e.Description)})
	}
}

// asOAuthError returns nil for a fault of our own, which must reach the log.
func asOAuthError(err error) *OAuthError {
	if e, ok := errors.AsType[*OAuthError](err); ok {
		return e
	}
	switch {
	case errors.Is(err, auth.ErrBadClient):
		return BadClient(err.Error())
	case errors.Is(err, auth.ErrThrottled):
		return &OAuthError{Code: "slow_down", Description: err.Error(), status: http.StatusTooManyRequests}
	case errors.Is(err, auth.ErrInvalid):
		e := BadClient(err.Error())
		e.headers = [][2]string{{ChallengeHeader, BearerChallenge + `, error="invalid_token"`}}
		return e
	}
	problem := AsProblem(err)
	e := &OAuthError{Code: "invalid_request", Description: problem.Detail, status: problem.Status, headers: problem.headers}
	switch problem.Status {
	case http.StatusInternalServerError:
		return nil
	case http.StatusServiceUnavailable:
		e.Code = "temporarily_unavailable"
	case http.StatusForbidden:
		e.Code = "insufficient_scope"
	}
	return e
}

// toOAuthText replaces the characters that error_description may not hold.
func toOAuthText(c rune) rune {
	switch {
	case c == '"':
		return '\''
	case c < ' ' || c > '~' || c == '\\':
		return '?'
	}
	return c
}

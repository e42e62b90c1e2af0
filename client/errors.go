package client

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
)

// Answers about a session, a token or a ticket. Match them with [errors.Is].
var (
	// ErrExpired means that a deadline has passed. It is final.
	ErrExpired = errors.New("dsm: expired")
	// ErrRevoked means that someone ended the session. It is final.
	ErrRevoked = errors.New("dsm: revoked")
	// ErrNotFound means that the thing never existed, or was purged.
	ErrNotFound = errors.New("dsm: not found")
	// ErrInvalidToken means that a user's token or sealed cookie is malformed,
	// has been replaced, or came from another device.
	ErrInvalidToken = errors.New("dsm: invalid token")
	// ErrMissingScope means that a valid session lacks the scope asked about.
	ErrMissingScope = errors.New("dsm: the session lacks the scope")
	// ErrNoUser means that a user is needed, and the session is a visitor's or its
	// cookie gives no identity.
	ErrNoUser = errors.New("dsm: nobody has logged in")
	// ErrTooEarly means that the policy does not allow a refresh yet.
	ErrTooEarly = errors.New("dsm: too early")
	// ErrConflict means that the id is taken, the session is bound already, or
	// the subject has as many sessions as the policy allows.
	ErrConflict = errors.New("dsm: conflict")
	// ErrResync means that a feed cursor dates from before a restore or a
	// recovery. Drop what was learned from the feed and read it from the start.
	ErrResync = errors.New("dsm: the cursor is from an earlier history")
)

// Faults of the call itself. None of them says anything about a session.
var (
	// ErrUnavailable means that no node could answer, and nothing was done.
	ErrUnavailable = errors.New("dsm: unavailable")
	// ErrOutcomeUnknown means that a write may have taken effect, or may still.
	// If a retry was then refused, the error matches that refusal too.
	ErrOutcomeUnknown = errors.New("dsm: outcome unknown")
	// ErrInvalidRequest means that an argument was refused. The text says which.
	ErrInvalidRequest = errors.New("dsm: invalid request")
	// ErrUnauthorized means that the application's own credentials were refused.
	ErrUnauthorized = errors.New("dsm: the client's credentials were refused")
	// ErrQuotaExceeded means that the realm holds as much as its quota allows, so
	// nothing was created. Every node would say the same, and no other is tried.
	ErrQuotaExceeded = errors.New("dsm: the realm's quota is used up")
	// ErrForbidden means that the application may not do this.
	ErrForbidden = errors.New("dsm: forbidden")
)

// An Error is a refusal by a node. It matches the fitting Err value of this package.
type Error struct {
	Status int    // the HTTP status
	Code   string // the API's error code; empty if something else answered
	Detail string // what to change

	kind error
}

func (e *Error) Error() string {
	return fmt.Sprintf("dsm: %s (%s)", e.Detail, strings.TrimSpace(fmt.Sprint(e.Status, " ", e.Code)))
}

// Unwrap returns the Err value that e stands for, if any.
func (e *Error) Unwrap() error { return e.kind }

// refusal interprets an answer that is not a success. It goes by the code in
// the body, so that a proxy's 404 is never taken for news about a session.
func refusal(status int, header http.Header, body []byte) *Error {
	var problem struct {
		Code        string `json:"code"`
		Detail      string `json:"detail"`
		OAuthCode   string `json:"error"`
		OAuthDetail string `json:"error_description"`
	}
	_ = json.Unmarshal(body, &problem) // any other body leaves the fields empty
	e := &Error{Status: status, Code: problem.Code, Detail: problem.Detail}
	if e.Code == "" {
		e.Code, e.Detail = problem.OAuthCode, problem.OAuthDetail
	}
	if e.Detail == "" {
		e.Detail = "the endpoint answered " + http.StatusText(status)
	}
	if needsTLS(status, body) {
		e.Detail = "the endpoint speaks TLS, so its URL must begin with https://"
	}
	e.kind = errorOfCode(e.Code)
	if header.Get("DSM-Unknown-Path") != "" {
		e.kind, e.Detail = ErrInvalidRequest, "the node has no such path; check the path in the URL of the endpoint"
	}
	if status == http.StatusPreconditionFailed {
		e.kind = ErrConflict
	}
	if status == http.StatusUnauthorized && !strings.HasPrefix(header.Get("WWW-Authenticate"), "DSM-Token") {
		e.kind = ErrUnauthorized
	}
	return e
}

// needsTLS recognises the answer of Go's HTTP server to plain text on a TLS port.
func needsTLS(status int, body []byte) bool {
	return status == http.StatusBadRequest && bytes.HasPrefix(body, []byte("Client sent an HTTP request to an HTTPS server"))
}

func errorOfCode(code string) error {
	switch code {
	case "expired":
		return ErrExpired
	case "revoked":
		return ErrRevoked
	case "not_found":
		return ErrNotFound
	case "invalid_token":
		return ErrInvalidToken
	case "too_early":
		return ErrTooEarly
	case "conflict":
		return ErrConflict
	case "quota_exceeded":
		return ErrQuotaExceeded
	case "resync":
		return ErrResync
	case "invalid_request":
		return ErrInvalidRequest
	case "forbidden_scope", "invalid_scope":
		return ErrForbidden
	}
	return nil
}

package workload

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

const (
	// Reads give up early, so that a paused node wakes to fresh ones.
	readLimit = 1500 * time.Millisecond
	// Writes outwait the server's own 5 s.
	writeLimit = 7 * time.Second
)

// An answer is a finished operation, and what a story needs to go on from it.
type answer struct {
	history.Op
	request request
	node    *target
	token   string
}

// reply holds the fields of every answer's body.
type reply struct {
	Code, Detail, Outcome, ID, Token string
	Revoked                          int
	ExpiresAt                        time.Time `json:"expires_at"`
	Sessions                         []struct{ State string }
}

// attempt makes a request once and records it. A request that has begun is
// seen through even if ctx ends.
func (w *Workload) attempt(ctx context.Context, to *target, r request) answer {
	a := answer{Op: r.op, request: r, node: to}
	a.Node = to.Name
	limit := writeLimit
	if a.Kind.Reads() {
		limit = readLimit
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit)
	defer cancel()
	call, err := w.prepare(ctx, to, r)
	if err != nil {
		a.Outcome = history.Failed
		return a // without a bearer token nothing was sent
	}

	a.Start = w.cfg.now()
	var content []byte
	response, err := w.http.Do(call)
	if err == nil {
		content, err = io.ReadAll(response.Body)
		response.Body.Close()
	}
	a.End = w.cfg.now()
	if err != nil {
		a.lose(err)
	} else {
		a.interpret(response.StatusCode, response.Header, content)
	}
	w.record(a.Op)
	return a
}

func (w *Workload) prepare(ctx context.Context, to *target, r request) (*http.Request, error) {
	token, err := w.api.Token(ctx)
	if err != nil {
		return nil, err
	}
	var content io.Reader
	if r.body != nil {
		content = bytes.NewReader(r.body.encode())
	}
	call, err := http.NewRequestWithContext(ctx, r.method, to.URL+r.path, content)
	if err != nil {
		return nil, err
	}
	// Given the means, net/http resends a request that has an Idempotency-Key.
	call.GetBody = nil
	token.SetAuthHeader(call)
	if r.header[0] != "" {
		call.Header.Set(r.header[0], r.header[1])
	}
	return call, nil
}

// lose records that no answer came. Only a refused connection shows that a write was not done.
func (a *answer) lose(err error) {
	var network *net.OpError
	a.doubt(errors.As(err, &network) && network.Op == "dial")
	if call := (*url.Error)(nil); errors.As(err, &call) {
		err = call.Err
	}
	a.Error = err.Error()
}

func (a *answer) doubt(notDone bool) {
	a.Outcome = history.Unknown
	if notDone || a.Kind.Reads() {
		a.Outcome = history.Failed
	}
}

// interpret records an HTTP answer.
func (a *answer) interpret(status int, header http.Header, content []byte) {
	a.Status = status
	var got reply
	garbled := len(content) > 0 && json.Unmarshal(content, &got) != nil
	switch {
	case status == http.StatusServiceUnavailable || status == http.StatusTooManyRequests:
		a.doubt(got.Code != "outcome_unknown")
		a.Error = got.Code + ": " + got.Detail
	case status == http.StatusUnauthorized && strings.HasPrefix(header.Get("WWW-Authenticate"), "Bearer"):
		a.doubt(true)
		a.Error, a.OffContract = "the harness's own token was refused: "+got.Detail, true
	case garbled || !slices.Contains(a.request.allowed, status):
		a.doubt(false)
		a.Error, a.OffContract = string(content), true
	default:
		a.Outcome = history.OK
		a.Says = a.state(got)
		a.token, a.Issued, a.Count = got.Token, fingerprint(got.Token), got.Revoked
		if a.Kind == history.Issue {
			a.Session = got.ID
		}
		a.Expires = history.StampOf(got.ExpiresAt)
		if a.Says == history.Valid && header.Get("Expires") != "" {
			a.Date, a.Expires, a.LastActivity = stamp(header, "Date"), stamp(header, "Expires"), stamp(header, "Last-Modified")
		}
	}
}

// state returns what a definite answer says of its session.
func (a *answer) state(got reply) history.State {
	word := got.Code
	switch {
	case a.Kind == history.Ticket || a.Kind == history.Redeem || a.Kind == history.Bulk:
		return ""
	case a.Journalled() || a.Status == http.StatusConflict:
		return ""
	case a.request.path == "/session-checks":
		if len(got.Sessions) == 1 {
			word = strings.Replace(got.Sessions[0].State, "active", "valid", 1)
		}
	case a.Kind == history.Validate:
		word = got.Outcome
	case a.Kind == history.Revoke && a.Status == http.StatusOK:
		word = "revoked"
	case a.Status/100 == 2 || a.Status == http.StatusPreconditionFailed:
		word = "valid"
	}
	switch word {
	case "valid", "revoked", "expired":
		return history.State(word)
	case "not_found":
		return history.Absent
	case "invalid_token":
		return history.Replaced
	}
	a.Error, a.OffContract = "it says "+word, true
	return ""
}

// stamp reads an HTTP date. One that is missing is zero.
func stamp(header http.Header, name string) history.Stamp {
	t, _ := http.ParseTime(header.Get(name))
	return history.StampOf(t)
}

package workload

import (
	"cmp"
	"context"
	"encoding/base64"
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
	token   string // or a link
}

// reply holds the fields of every answer's body.
type reply struct {
	Code, Detail, Outcome, ID, Token string
	Revoked                          int
	ExpiresAt                        time.Time `json:"expires_at"`
	Sessions                         []struct{ ID, State string }
	State, Subject, Era              string // of a record

	// These are OAuth's.
	Error        string
	Description  string `json:"error_description"`
	RefreshToken string `json:"refresh_token"`
	Active       bool
}

// attempt makes a request once and records it. A request that has begun is
// seen through even if ctx ends.
func (w *Workload) attempt(ctx context.Context, to *target, r request) answer {
	w.unpaused.RLock()
	defer w.unpaused.RUnlock()
	a := answer{Op: r.op, request: r, node: to}
	a.Node = to.Name
	limit := writeLimit
	if a.Kind.Reads() && !w.patient.Load() {
		limit = readLimit
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit)
	defer cancel()
	if r.commands != nil {
		w.command(ctx, &a)
		w.record(a.Op)
		return a
	}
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
	call, err := http.NewRequestWithContext(ctx, r.method, to.URL+r.path, strings.NewReader(r.content))
	if err != nil {
		return nil, err
	}
	// Given the means, net/http resends a request that has an Idempotency-Key.
	call.GetBody = nil
	if r.header[0] != "" {
		call.Header.Set(r.header[0], r.header[1])
	}
	switch r.caller {
	case withAPIToken:
		token, err := w.api.Load().Token(ctx)
		if err != nil {
			return nil, err
		}
		token.SetAuthHeader(call)
	case withSecret:
		call.SetBasicAuth(w.cfg.ClientID, w.cfg.ClientSecret)
	case asGateway:
		call.Header.Set("DSM-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(w.cfg.ClientID+":"+w.cfg.ClientSecret)))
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
		// OAuth has one error for both cases. A logout has several steps, of which some may be done.
		a.doubt(got.Code != "outcome_unknown" && a.Route != history.OAuth && a.Kind != history.Logout)
		a.Error = cmp.Or(got.Code, got.Error) + ": " + cmp.Or(got.Detail, got.Description)
	case status == http.StatusUnauthorized && a.refusesCaller(header.Get("WWW-Authenticate")):
		a.doubt(true)
		a.Error, a.OffContract = "the harness's own credentials were refused: "+cmp.Or(got.Detail, got.Description), true
	case garbled || !slices.Contains(a.request.allowed, status):
		a.doubt(false)
		a.Error, a.OffContract = string(content), true
	default:
		a.Outcome = history.OK
		a.Says = a.state(got)
		a.token = cmp.Or(got.Token, got.RefreshToken)
		a.Issued, a.Count = fingerprint(a.token), got.Revoked
		a.noteSessions(got)
		if a.Kind != history.Replace { // whose answer describes another session
			a.Expires = history.StampOf(got.ExpiresAt)
		}
		if a.Says == history.Valid && header.Get("Expires") != "" {
			a.Date, a.Expires, a.LastActivity = stamp(header, "Date"), stamp(header, "Expires"), stamp(header, "Last-Modified")
		}
		if a.Route == history.ForwardAuth && a.Says == history.Valid {
			a.expectIdentity(header.Get("DSM-Session"), header.Get("DSM-Subject"))
		}
	}
}

// noteSessions records which sessions an answer names, and whose they are.
func (a *answer) noteSessions(got reply) {
	switch {
	case a.Kind == history.Issue:
		a.Session = got.ID
	case a.Kind == history.Replace && a.Status == http.StatusCreated:
		a.Shown = &history.Shown{Successor: got.ID}
	case a.Kind == history.Inspect:
		a.Shown = &history.Shown{Subject: got.Subject, Era: got.Era}
	case a.Kind == history.List && a.Status == http.StatusOK:
		a.Shown = new(history.Shown)
		for _, s := range got.Sessions {
			a.Shown.Sessions = append(a.Shown.Sessions, s.ID)
		}
	}
}

// refusesCaller reports whether a 401's challenge is about the harness's own
// credentials, and not about the user's token.
func (a *answer) refusesCaller(challenge string) bool {
	if a.request.caller == asGateway {
		return !strings.HasPrefix(challenge, "Bearer")
	}
	return !strings.HasPrefix(challenge, "DSM-Token")
}

func (a *answer) expectIdentity(session, subject string) {
	if session != a.Session || subject != a.request.subject {
		a.Error, a.OffContract = "the gateway was told of session "+session+" and subject "+subject, true
	}
}

// state returns what a definite answer says of its session.
func (a *answer) state(got reply) history.State {
	word := got.Code
	switch {
	case a.Kind == history.Ticket || a.Kind.Sweeps() || a.Kind == history.Logout:
		return ""
	case a.Journalled() || a.Status == http.StatusConflict:
		return ""
	case a.Route == history.Batch:
		if len(got.Sessions) == 1 {
			word = strings.Replace(got.Sessions[0].State, "active", "valid", 1)
		}
	case a.Kind == history.Inspect:
		word = strings.Replace(got.State, "active", "valid", 1)
	case a.Kind.Revokes() && a.Status == http.StatusOK, a.Kind == history.Replace && a.Status == http.StatusCreated:
		word = "revoked"
	case a.Route == history.OAuth && (got.Error == "invalid_grant" || a.Kind == history.Validate && !got.Active):
		return history.Refused
	case (a.Route == history.ForwardAuth || a.Kind == history.List) && word == "invalid_token":
		return history.Refused
	case a.Kind == history.Validate && a.Route == "":
		word = got.Outcome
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
	a.Error, a.OffContract = "it says "+cmp.Or(word, got.Error), true
	return ""
}

// stamp reads an HTTP date. One that is missing is zero.
func stamp(header http.Header, name string) history.Stamp {
	t, _ := http.ParseTime(header.Get(name))
	return history.StampOf(t)
}

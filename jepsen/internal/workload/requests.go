package workload

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// Policies are those that the stories name, as a YAML flow mapping. The grace
// outlasts any story, so only a token two generations old counts as theft.
const Policies = `{
      rotating: {max_lifetime: 2h, token_ttl: 2h, refresh_window: 2h, reuse_grace: 1h},
      evicting: {max_lifetime: 2h, max_sessions: 3, on_limit: evict_oldest},
      denying: {max_lifetime: 2h, max_sessions: 3, on_limit: deny}}`

const (
	sessionCap = 3
	longLife   = 2 * time.Hour // shorter than any jump of a clock
)

// A request is a call and the start of its line in the history.
type request struct {
	op           history.Op
	method, path string
	header       [2]string // one header's name and value, if any
	content      string
	caller       caller
	subject      string // whom a gateway must be told that the session belongs to
	allowed      []int  // the statuses that it may get, besides 503 and 429
	// commands, if it has any, are sent to the store in place of an HTTP call.
	commands [][]string
}

// caller says how a request authenticates.
type caller int

const (
	withAPIToken caller = iota
	withSecret          // the client's id and secret, as Basic
	asGateway           // the same in DSM-Authorization
	asProvider          // by nothing but the signature of its content
)

// body holds the fields of every request body.
type body struct {
	Policy           string   `json:"policy,omitempty"`
	MaxLifetime      float64  `json:"max_lifetime,omitempty"`
	InactivityWindow float64  `json:"inactivity_window,omitempty"`
	Subject          string   `json:"subject,omitempty"`
	Era              string   `json:"era,omitempty"`
	Token            string   `json:"token,omitempty"`
	Replaces         string   `json:"replaces,omitempty"`
	Purpose          string   `json:"purpose,omitempty"`
	TTL              float64  `json:"ttl,omitempty"`
	RevokeSessions   bool     `json:"revoke_sessions,omitempty"`
	Reason           string   `json:"reason,omitempty"`
	Except           []string `json:"except,omitempty"`
	IDs              []string `json:"ids,omitempty"`
}

func (b body) encode() string {
	text, _ := json.Marshal(b) // it holds nothing that can fail
	return string(text)
}

// fingerprint stands for a token in the history.
func fingerprint(token string) string {
	if token == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(token))
	return hex.EncodeToString(sum[:8])
}

// A period describes a session whose id the client picks.
type period struct {
	id, subject, policy string
	lifetime, window    time.Duration
}

// life is how long the session lasts without activity.
func (p period) life() time.Duration {
	if p.window > 0 {
		return min(p.lifetime, p.window)
	}
	return p.lifetime
}

func (p period) request(kind history.Kind, method string, allowed ...int) request {
	return request{
		op: history.Op{Kind: kind, Session: p.id}, method: method, path: "/session/" + p.id,
		allowed: append(allowed, http.StatusGone),
	}
}

func (p period) put() request {
	r := p.request(history.Put, http.MethodPut, http.StatusCreated, http.StatusOK)
	r.content = body{Policy: p.policy, Subject: p.subject, MaxLifetime: p.lifetime.Seconds(), InactivityWindow: p.window.Seconds()}.encode()
	r.op.Subject, r.op.Life = p.subject, p.life()
	return r
}

func (p period) create() request {
	r := p.put()
	r.op.Kind, r.header = history.Create, [2]string{"If-None-Match", "*"}
	r.allowed = []int{http.StatusCreated, http.StatusPreconditionFailed, http.StatusGone}
	if p.policy != "" {
		r.op.Cap, r.op.Evicts = sessionCap, p.policy == "evicting"
		r.allowed = append(r.allowed, http.StatusConflict)
	}
	return r
}

func (p period) check() request {
	return p.request(history.Check, http.MethodGet, http.StatusOK, http.StatusNotFound)
}

// checkInBatch asks by the route for many sessions, which a node answers by other code.
func (p period) checkInBatch() request {
	return post(history.Op{Kind: history.Check, Route: history.Batch, Session: p.id}, "/session-checks", body{IDs: []string{p.id}}, http.StatusOK)
}

func (p period) checkStale(seconds int) request {
	r := p.check()
	r.op.MaxStale, r.header = time.Duration(seconds)*time.Second, [2]string{"Cache-Control", fmt.Sprint("max-stale=", seconds)}
	return r
}

func (p period) touch() request {
	return p.request(history.Touch, http.MethodPost, http.StatusOK, http.StatusNotFound)
}

func (p period) touchLater() request {
	r := p.request(history.TouchLater, http.MethodPost, http.StatusOK, http.StatusAccepted, http.StatusNotFound)
	r.header = [2]string{"Prefer", "respond-async"}
	return r
}

func (p period) revoke(mark string) request {
	r := p.request(history.Revoke, http.MethodDelete, http.StatusOK, http.StatusAccepted, http.StatusNotFound)
	r.op.Mark, r.path = mark, r.path+"?reason="+mark
	return r
}

func post(op history.Op, path string, b body, allowed ...int) request {
	op.Token = fingerprint(b.Token)
	return request{op: op, method: http.MethodPost, path: path, content: b.encode(), allowed: allowed}
}

func issue(subject, era string) request {
	return post(history.Op{Kind: history.Issue, Subject: subject, Life: longLife}, "/session/", body{Policy: "rotating", Subject: subject, Era: era}, http.StatusCreated)
}

func validate(id, token string) request {
	return post(history.Op{Kind: history.Validate, Session: id}, "/token/validate", body{Token: token}, http.StatusOK)
}

// refresh makes a Refresh or a Reuse. The key may be empty.
func refresh(kind history.Kind, id, token, key string) request {
	r := post(history.Op{Kind: kind, Session: id, Mark: key}, "/token/refresh", body{Token: token},
		http.StatusOK, http.StatusUnauthorized, http.StatusGone)
	if key != "" {
		r.header = [2]string{"Idempotency-Key", key}
	}
	return r
}

// replace logs a subject in, in place of the token's session. The key may be empty.
func replace(id, token, subject, key string) request {
	r := post(history.Op{Kind: history.Replace, Session: id, Subject: subject, Mark: key, Life: longLife}, "/session/",
		body{Policy: "rotating", Subject: subject, Replaces: token}, http.StatusCreated, http.StatusGone)
	if r.op.Token = fingerprint(token); key != "" {
		r.header = [2]string{"Idempotency-Key", key}
	}
	return r
}

func list(id, token, subject string) request {
	return post(history.Op{Kind: history.List, Session: id, Subject: subject}, "/token/sessions", body{Token: token},
		http.StatusOK, http.StatusUnauthorized)
}

func inspect(id string) request {
	return request{op: history.Op{Kind: history.Inspect, Session: id}, method: http.MethodGet, path: "/records/" + id, allowed: []int{http.StatusOK}}
}

func erase(subject, mark string) request {
	return post(history.Op{Kind: history.Erase, Subject: subject, Mark: mark}, "/erasures", body{Subject: subject, Reason: mark}, http.StatusOK)
}

// bind gives the session a subject, and an era unless that is empty.
func bind(id, token, subject, era string) request {
	return post(history.Op{Kind: history.Bind, Session: id, Subject: subject, Era: era}, "/token/bind", body{Token: token, Subject: subject, Era: era},
		http.StatusOK, http.StatusNotFound, http.StatusConflict, http.StatusGone)
}

func revokeToken(id, token, mark string) request {
	return post(history.Op{Kind: history.RevokeToken, Session: id, Mark: mark}, "/token/revoke", body{Token: token, Reason: mark},
		http.StatusOK, http.StatusAccepted)
}

func ticket(subject string, revokes bool) request {
	return post(history.Op{Kind: history.Ticket}, "/tickets/",
		body{Purpose: "reset", Subject: subject, TTL: longLife.Seconds(), RevokeSessions: revokes}, http.StatusCreated)
}

// redeem uses a ticket. If it revokes, subject says whose sessions.
func redeem(token, subject string) request {
	return post(history.Op{Kind: history.Redeem, Subject: subject}, "/tickets/redeem",
		body{Purpose: "reset", Token: token}, http.StatusOK, http.StatusGone)
}

func bulk(subject, except, mark string) request {
	return post(history.Op{Kind: history.Bulk, Subject: subject, Except: except, Mark: mark}, "/revocations",
		body{Subject: subject, Reason: mark, Except: []string{except}}, http.StatusOK)
}

// Package history describes what happened in a fault run: every request and
// its answer, every fault, and the state that was left.
//
// Moments typed time.Duration count from Run.Began on the harness's monotonic
// clock. Moments typed Stamp were stated by the cluster.
package history

import (
	"fmt"
	"net/http"
	"strings"
	"time"
)

// Kind names a request.
type Kind string

// The requests that workloads make.
const (
	Create     Kind = "create"      // PUT with If-None-Match: *
	Put        Kind = "put"         // PUT, which creates or counts as activity
	Check      Kind = "check"       // GET
	Touch      Kind = "touch"       // POST
	TouchLater Kind = "touch-later" // POST with Prefer: respond-async
	Revoke     Kind = "revoke"      // DELETE
	Admit      Kind = "admit"       // a check through a caching client
	Issue      Kind = "issue"       // POST /session/
	Validate   Kind = "validate"
	Refresh    Kind = "refresh"
	Reuse      Kind = "reuse" // a refresh with a token that is two generations old
	Ticket     Kind = "ticket"
	Redeem     Kind = "redeem"
	Bulk       Kind = "bulk"
	Bind       Kind = "bind"
	// RevokeToken names its session by a token. Unlike Revoke, it is answered
	// 200 again when repeated.
	RevokeToken Kind = "revoke-token"
	// Logout comes from an identity provider. Its answer does not tell whether
	// it was committed or journalled.
	Logout Kind = "logout"
	// Replace is POST /session/ with replaces. Its Session is the one that it ends.
	Replace Kind = "replace"
	Erase   Kind = "erase"
	List    Kind = "list"    // POST /token/sessions
	Inspect Kind = "inspect" // reads a record
	// These are commands of the store. They have Steps, and no Session.
	Get    Kind = "get"
	Set    Kind = "set"
	Delete Kind = "del"
	Expire Kind = "expire"
	Multi  Kind = "multi"
)

// Route tells apart the ways to make one kind of request. The zero value is the
// kind's own endpoint.
type Route string

// The other routes.
const (
	Batch       Route = "batch"        // a Check by POST /session-checks
	ForwardAuth Route = "forward-auth" // a Validate, as a gateway asks
	OAuth       Route = "oauth"        // a Validate, Refresh or RevokeToken under /oauth/
	BackChannel Route = "back-channel" // a Logout by OpenID Connect
	CAEP        Route = "caep"         // a Logout by a pushed security event
	// Redis is a DSM command at the store: LOGIN is an Issue, JOIN a Check, INFO an
	// Inspect, LOGOUT a RevokeToken and LOGOUTALL a Bulk.
	Redis Route = "redis"
)

// Call is a kind of request by one route.
type Call struct {
	Kind  Kind  `json:"kind"`
	Route Route `json:"route,omitempty"`
}

func (c Call) String() string {
	return strings.TrimSuffix(fmt.Sprint(c.Kind, "/", c.Route), "/")
}

// Reads reports whether a request of this kind changes nothing.
func (k Kind) Reads() bool {
	return k == Check || k == Admit || k == Validate || k == List || k == Inspect || k == Get
}

// Sweeps reports whether a request of this kind may end all of a subject's sessions.
func (k Kind) Sweeps() bool { return k == Bulk || k == Redeem || k == Erase }

// Creates reports whether a request of this kind may add a session.
func (k Kind) Creates() bool { return k == Create || k == Put || k == Issue }

// Revokes reports whether a request of this kind asks to end one session.
func (k Kind) Revokes() bool { return k == Revoke || k == RevokeToken || k == Logout }

// Outcome says how much the caller learned.
type Outcome string

// The outcomes of a request.
const (
	OK      Outcome = "ok"      // a definite answer, which may be a no such as 410
	Failed  Outcome = "failed"  // not done, and it never will be
	Unknown Outcome = "unknown" // may take effect at any later moment, or never
)

// State is what an answer says of a session or ticket.
type State string

// The states that an answer can name.
const (
	Valid    State = "valid"
	Revoked  State = "revoked"
	Expired  State = "expired"
	Absent   State = "absent"
	Replaced State = "replaced" // the token is not the session's current one
	// Refused is any state but Valid, from a route that does not say which.
	Refused State = "refused"
)

// Stamp is a time in milliseconds since the Unix epoch. Zero means "not given".
type Stamp int64

// StampOf converts t, keeping the zero time zero.
func StampOf(t time.Time) Stamp {
	if t.IsZero() {
		return 0
	}
	return Stamp(t.UnixMilli())
}

// Add returns s+d.
func (s Stamp) Add(d time.Duration) Stamp { return s + Stamp(d.Milliseconds()) }

// Sub returns s-t.
func (s Stamp) Sub(t Stamp) time.Duration { return time.Duration(s-t) * time.Millisecond }

// Op is one attempt at one request, on one node.
type Op struct {
	Kind  Kind          `json:"kind"`
	Route Route         `json:"route,omitempty"`
	Node  string        `json:"node"` // for Admit, the cache
	Start time.Duration `json:"start"`
	End   time.Duration `json:"end"`

	Session string `json:"session,omitempty"`
	// Subject owns the session being created or bound, or those that are swept or listed.
	Subject string `json:"subject,omitempty"`
	Era     string `json:"era,omitempty"`    // that a Bind gives
	Except  string `json:"except,omitempty"` // the session that a Bulk spares
	// Mark identifies the attempt: a revocation's reason, a refresh's
	// Idempotency-Key, or what a Logout names its session by.
	Mark     string        `json:"mark,omitempty"`
	Token    string        `json:"token,omitempty"`     // fingerprint of the token or ticket sent
	Life     time.Duration `json:"life,omitempty"`      // how long the session being created lasts if left idle
	Cap      int           `json:"cap,omitempty"`       // max_sessions of its policy
	Evicts   bool          `json:"evicts,omitempty"`    // at the cap, it evicts and is not denied
	MaxStale time.Duration `json:"max_stale,omitempty"` // asked for by a Check; an Admit's stated bound
	Key      string        `json:"key,omitempty"`       // in the store
	Steps    []Step        `json:"steps,omitempty"`     // on that key

	Outcome Outcome `json:"outcome"`
	// Status is HTTP's. A reply of the store has the one that HTTP would give in its place.
	Status       int    `json:"status,omitempty"`
	Says         State  `json:"says,omitempty"`
	Issued       string `json:"issued,omitempty"` // fingerprint of the token or ticket received
	Count        int    `json:"count,omitempty"`  // sessions that a Bulk or an Erase revoked
	Shown        *Shown `json:"shown,omitempty"`
	Date         Stamp  `json:"date,omitempty"`
	Expires      Stamp  `json:"expires,omitempty"`
	LastActivity Stamp  `json:"last_activity,omitempty"`
	Error        string `json:"error,omitempty"`
	// OffContract marks an answer that the API does not allow for this request.
	OffContract bool `json:"off_contract,omitempty"`
}

// Shown is what an answer tells besides its session's state.
type Shown struct {
	Subject   string   `json:"subject,omitempty"`   // by an Inspect
	Era       string   `json:"era,omitempty"`       // likewise
	Successor string   `json:"successor,omitempty"` // the session that a Replace created
	Sessions  []string `json:"sessions,omitempty"`  // by a List
}

// Call returns the operation's kind and route.
func (o *Op) Call() Call { return Call{o.Kind, o.Route} }

// Got reports whether the request was answered with this status.
func (o *Op) Got(status int) bool { return o.Outcome == OK && o.Status == status }

// Journalled reports whether a revocation was accepted without a quorum.
func (o *Op) Journalled() bool {
	return (o.Kind == Revoke || o.Kind == RevokeToken) && o.Got(http.StatusAccepted)
}

// LoggedOut reports whether a provider was told that its logout was taken.
func (o *Op) LoggedOut() bool { return o.Kind == Logout && o.Outcome == OK }

// Open reports whether the request may take effect after its end.
func (o *Op) Open() bool { return o.Outcome == Unknown || o.Journalled() || o.LoggedOut() }

// String describes the operation on one line.
func (o *Op) String() string {
	line := fmt.Sprintf("%9.4fs %9.4fs %-7s %-11s", o.Start.Seconds(), o.End.Seconds(), o.Node, o.Call())
	var maxStale, status, steps, shown string
	if o.Steps != nil {
		steps = fmt.Sprint(o.Steps)
	}
	if o.Shown != nil {
		shown = strings.TrimSpace(strings.Join(append([]string{o.Shown.Subject, o.Shown.Era, o.Shown.Successor}, o.Shown.Sessions...), " "))
	}
	if o.MaxStale > 0 {
		maxStale = o.MaxStale.String()
	}
	if o.Status != 0 {
		status = fmt.Sprint(o.Status)
	}
	parts := []string{line}
	for _, field := range [][2]string{
		{"", o.Session}, {"", o.Key}, {"", steps}, {"subject=", o.Subject}, {"token=", o.Token}, {"mark=", o.Mark}, {"max-stale=", maxStale},
		{"-> ", string(o.Outcome)}, {"", status}, {"", string(o.Says)}, {"issued=", o.Issued}, {"shown=", shown}, {"", o.Error},
	} {
		if field[1] != "" {
			parts = append(parts, field[0]+field[1])
		}
	}
	return strings.Join(parts, " ")
}

package workload

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/resp"
)

// This file has the requests in Redis's protocol, and what their replies mean.

// A link is the text that ties a value to a session. The zero link ties it to none.
type link struct{ session, text string }

// A storeKey makes the requests for one key.
type storeKey string

// A step is one command on a key, with the link that its value holds.
type step struct {
	history.Step
	link link
}

func write(verb history.Verb, value string, l link, ttl time.Duration) step {
	return step{history.Step{Verb: verb, Value: value, Link: l.session, TTL: ttl}, l}
}

func read() step   { return step{Step: history.Step{Verb: history.Fetch}} }
func remove() step { return step{Step: history.Step{Verb: history.Remove}} }

func (k storeKey) get() request { return k.do(read()) }
func (k storeKey) del() request { return k.do(remove()) }

func (k storeKey) set(value string, l link, ttl time.Duration) request {
	return k.do(write(history.Write, value, l, ttl))
}

func (k storeKey) expire(ttl time.Duration) request {
	return k.do(step{Step: history.Step{Verb: history.SetExpiry, TTL: ttl}})
}

// do makes one command, or a MULTI of several.
func (k storeKey) do(steps ...step) request {
	r := request{op: history.Op{Key: string(k)}}
	for _, s := range steps {
		kind, command := k.command(s)
		r.op.Kind, r.op.Steps, r.commands = kind, append(r.op.Steps, s.Step), append(r.commands, command)
	}
	if len(steps) > 1 {
		r.op.Kind, r.commands = history.Multi, slices.Concat([][]string{{"MULTI"}}, r.commands, [][]string{{"EXEC"}})
	}
	return r
}

// command writes a value as its name, a space and its link.
func (k storeKey) command(s step) (history.Kind, []string) {
	millis := strconv.FormatInt(s.TTL.Milliseconds(), 10)
	set := []string{"SET", string(k), s.Value + " " + s.link.text, "PX", millis}
	switch s.Verb {
	case history.Fetch:
		return history.Get, []string{"GET", string(k)}
	case history.Remove:
		return history.Delete, []string{"DEL", string(k)}
	case history.SetExpiry:
		return history.Expire, []string{"PEXPIRE", string(k), millis}
	case history.WriteIfAbsent:
		return history.Set, append(set, "NX")
	case history.WriteIfPresent:
		return history.Set, append(set, "XX")
	}
	return history.Set, set
}

func dsmCommand(op history.Op, command ...string) request {
	op.Route = history.Redis
	return request{op: op, commands: [][]string{command}}
}

func linkLogin(subject string) request {
	return dsmCommand(history.Op{Kind: history.Issue, Subject: subject, Life: longLife}, "DSM.LOGIN", subject, "POLICY", "rotating")
}

func join(id string) request {
	return dsmCommand(history.Op{Kind: history.Check, Session: id}, "DSM.JOIN", id)
}

func (l link) info() request {
	return dsmCommand(history.Op{Kind: history.Inspect, Session: l.session}, "DSM.INFO", l.text)
}

func (l link) logout() request {
	return dsmCommand(history.Op{Kind: history.RevokeToken, Session: l.session}, "DSM.LOGOUT", l.text)
}

// logoutAll has the reason that the store records as its mark.
func logoutAll(subject string, except link) request {
	return dsmCommand(history.Op{Kind: history.Bulk, Subject: subject, Except: except.session, Mark: "logout_all"},
		"DSM.LOGOUTALL", subject, "EXCEPT", except.text)
}

// command makes a's request of the store, by ctx's deadline.
func (w *Workload) command(ctx context.Context, a *answer) {
	a.Start = w.cfg.now()
	defer func() { a.End = w.cfg.now() }()
	conn := w.connect(ctx, a)
	if conn == nil {
		return
	}
	replies, err := conn.Do(a.request.commands...)
	if err == nil && a.Kind == history.Issue && replies[0].Kind == '$' {
		// A link does not tell its session's id, which the history needs.
		a.token = replies[0].Text
		replies, err = conn.Do([]string{"DSM.INFO", a.token})
	}
	if err != nil {
		conn.Close()
		a.lose(err)
		return
	}
	a.node.keep(conn)
	a.interpretReplies(replies)
}

// connect returns a connection that has signed in, or nil after noting why a has failed.
func (w *Workload) connect(ctx context.Context, a *answer) *resp.Conn {
	deadline, _ := ctx.Deadline()
	for conn := a.node.takeIdle(); conn != nil; conn = a.node.takeIdle() {
		if conn.SetDeadline(deadline) == nil && conn.Alive() {
			return conn
		}
		conn.Close()
	}
	conn, err := resp.Dial(ctx, a.node.Redis, deadline)
	if err != nil {
		a.lose(err)
		return nil
	}
	switch replies, err := conn.Do([]string{"AUTH", w.cfg.ClientID, w.cfg.ClientSecret}); {
	case err != nil:
		a.lose(err)
	case replies[0].Is("+OK"):
		return conn
	default:
		a.refuse(replies[0])
	}
	conn.Close()
	a.doubt(true)
	return nil
}

func (t *target) takeIdle() *resp.Conn {
	select {
	case conn := <-t.idle:
		return conn
	default:
		return nil
	}
}

func (t *target) keep(conn *resp.Conn) {
	select {
	case t.idle <- conn:
	default:
		conn.Close()
	}
}

func (t *target) closeIdle() {
	for conn := t.takeIdle(); conn != nil; conn = t.takeIdle() {
		conn.Close()
	}
}

// refuse records a reply that is no answer. The stories send nothing that is wrong or
// forbidden, so only TRYAGAIN is allowed. It does not tell whether a write was done.
func (a *answer) refuse(reply resp.Reply) {
	a.doubt(false)
	a.Status, a.Error = http.StatusServiceUnavailable, reply.String()
	if !reply.Is("-TRYAGAIN ...") {
		a.Status, a.OffContract = http.StatusInternalServerError, true
	}
}

// interpretReplies records the store's replies to a's commands.
func (a *answer) interpretReplies(replies []resp.Reply) {
	last := replies[len(replies)-1]
	if i := slices.IndexFunc(replies, func(r resp.Reply) bool { return r.Kind == '-' }); i >= 0 {
		a.refuse(replies[i])
		return
	}
	a.Outcome, a.Status = history.OK, http.StatusOK
	var fits bool
	switch {
	case a.Kind == history.Multi:
		fits = a.noteSteps(last.Items)
	case a.Steps != nil:
		fits = a.noteSteps(replies)
	default:
		fits = a.noteSession(last)
	}
	if !fits {
		a.refuse(last)
	}
}

// noteSteps reports whether each step has a reply of its own type.
func (a *answer) noteSteps(replies []resp.Reply) bool {
	if len(replies) != len(a.Steps) {
		return false
	}
	steps := slices.Clone(a.Steps) // the request's may be sent again
	for i, reply := range replies {
		switch s := &steps[i]; {
		case s.Verb == history.Fetch && reply.Kind == '$':
			s.Value, _, _ = strings.Cut(reply.Text, " ")
			s.Done = true
		case s.Verb.Writes() && reply.Is("+OK"), (s.Verb == history.Remove || s.Verb == history.SetExpiry) && reply.Is(":1"):
			s.Done = true
		case s.Verb == history.Remove || s.Verb == history.SetExpiry:
			if !reply.Is(":0") {
				return false
			}
		case s.Verb == history.Write || reply.Kind != '_':
			return false
		}
	}
	a.Steps = steps
	return true
}

// noteSession reports whether a DSM command has a reply of its own type.
func (a *answer) noteSession(reply resp.Reply) bool {
	switch a.Kind {
	case history.Issue:
		a.Status, a.Says, a.Session = http.StatusCreated, history.Valid, reply.Field("id")
		return a.Session != ""
	case history.Check:
		a.Says, a.token = history.Valid, reply.Text
		return reply.Is("$dsm_l...")
	case history.Inspect:
		a.Says = map[string]history.State{"active": history.Valid, "revoked": history.Revoked, "expired": history.Expired}[reply.Field("state")]
		a.Shown = &history.Shown{Subject: reply.Field("subject")}
		return a.Says != "" && reply.Field("id") == a.Session
	case history.RevokeToken:
		a.Says = history.Revoked
		return reply.Is(":0") || reply.Is(":1")
	}
	count, err := strconv.Atoi(reply.Text)
	a.Count = count
	return err == nil && reply.Kind == ':'
}

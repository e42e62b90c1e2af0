package httpapi

import (
	"net/http"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
)

// PeriodRoutes serves sessions by id.
func PeriodRoutes(node SessionCluster, cfg func() *config.Config) []Route {
	p := &periods{sessions{node, cfg}}
	const one = "/session/{id}"
	return []Route{
		{Method: http.MethodGet, Pattern: one, Scopes: auth.ScopeRead, Handler: p.get},
		{Method: http.MethodPut, Pattern: one, Scopes: auth.ScopeCreate | auth.ScopeUpdate, Tunnel: true, Handler: p.put},
		{Method: http.MethodPost, Pattern: one, Scopes: auth.ScopeUpdate, Handler: p.post},
		{Method: http.MethodDelete, Pattern: one, Scopes: auth.ScopeInvalidate, Tunnel: true, Lane: LaneRevoke, Handler: p.delete},
		{Method: http.MethodGet, Pattern: "/session/", Scopes: auth.ScopeList, Lane: LaneBulk, Handler: p.list},
		{
			Method: http.MethodPost, Pattern: "/session-checks", Scopes: auth.ScopeRead | auth.ScopeUpdate,
			Lane: LaneBatch, MaxBody: maxChecksBody, Handler: p.checkMany,
		},
	}
}

type periods struct{ sessions }

func (p *periods) get(w http.ResponseWriter, r *Request) error {
	key, err := sessionKey(r)
	if err != nil {
		return err
	}
	answer := liveAnswer{status: http.StatusOK, shareable: true}
	if answer.period, answer.reading, err = p.node.Check(r.Context(), key, maxStale(r.Header)); err != nil {
		return err
	}
	if answer.period.State != fsm.Active {
		return notLive(w, answer.period.State)
	}
	conds := conditionsOf(r.Header)
	if err := conds.check(answer.period); err != nil {
		return err
	}
	if conds.notModified(answer.period) {
		answer.status = http.StatusNotModified
	}
	answer.write(w, &p.config().HTTP)
	return nil
}

// target returns the session that a write is for.
func target(w http.ResponseWriter, r *Request) (fsm.Key, error) {
	key, err := sessionKey(r)
	if err == nil && r.match.tunnel {
		w.Header().Set("Content-Location", sessionPath(key.ID))
	}
	return key, err
}

// holdTo tests a write's preconditions. They count only for a live session:
// for any other the write itself gives the answer.
func (p *periods) holdTo(r *Request, key fsm.Key, conds conditions) error {
	if conds.ifMatch == "" && conds.unmodifiedSince == "" && conds.ifNoneMatch != "*" {
		return nil
	}
	period, _, err := p.node.Check(r.Context(), key, 0)
	if err != nil || period.State != fsm.Active {
		return err
	}
	if conds.ifNoneMatch == "*" {
		return errSessionExists()
	}
	return conds.check(period)
}

func (p *periods) put(w http.ResponseWriter, r *Request) error {
	key, err := target(w, r)
	if err != nil {
		return err
	}
	var body entityBody
	if err := r.Decode(&body); err != nil {
		return err
	}
	put, err := body.command(key, &r.Principal)
	if err != nil {
		return err
	}
	// The state machine decides If-None-Match, so that one of two racing creates fails.
	conds := conditionsOf(r.Header)
	put.IfNoneMatch, conds.ifNoneMatch = conds.ifNoneMatch == "*", ""
	if err := p.holdTo(r, key, conds); err != nil {
		return err
	}
	put.MayUpdate = r.Principal.Has(auth.ScopeUpdate)
	if p.putLater(w, r, &put) {
		return nil
	}
	cannotCreate := p.planCreate(r, &put, conds)
	if cannotCreate == nil {
		if err := p.refuseEndedEra(r.Context(), &put); err != nil {
			return err
		}
	}
	out, err := p.node.Submit(r.Context(), put)
	if err != nil {
		return err
	}
	answer := liveAnswer{status: http.StatusOK, period: out.Period, reading: clusterapi.Reading{Now: out.Now}}
	switch {
	case out.Code == fsm.Created:
		answer.status = http.StatusCreated
		w.Header().Set("Location", sessionPath(key.ID))
	case out.Code == fsm.NotFound && cannotCreate != nil:
		return cannotCreate
	case out.Code != fsm.OK:
		return putRefusal(w, &put, out)
	}
	answer.noValidator = !sentEntity(&put, out.Period)
	answer.write(w, &p.config().HTTP)
	return nil
}

// planCreate lets put create its session, or returns why it may not. That is
// an error only if the id turns out to be unknown: the same body may be good
// activity for a session that another client created under another policy.
func (p *periods) planCreate(r *Request, put *fsm.Put, conds conditions) error {
	if !r.Principal.Has(auth.ScopeCreate) {
		return NotFound("no such session in this realm, and creating it needs the scope %v", auth.ScopeCreate)
	}
	if conds.ifMatch != "" {
		return preconditionFailed("there is no such session, and If-Match asks for one")
	}
	_, err := p.allowCreate(put, &r.Principal)
	return err
}

// sentEntity reports whether a PUT's body was exactly the entity (RFC 9110 §9.3.4).
func sentEntity(put *fsm.Put, p fsm.Period) bool {
	return put.Given == entityFields && put.CreatedAt == p.CreatedAt
}

// putLater answers a PUT that is plain activity and may be merged into a later
// batch. Any other it leaves to the state machine.
func (p *periods) putLater(w http.ResponseWriter, r *Request, put *fsm.Put) (answered bool) {
	if !prefersAsync(r.Header) || !put.MayUpdate || put.IfNoneMatch {
		return false
	}
	rec := p.node.State().Record(put.Key)
	if rec.State != fsm.Active || put.Differs(&rec) != 0 {
		return false
	}
	answer, ok := p.touchLater(r, put.Key)
	if ok {
		answer.noValidator = !sentEntity(put, answer.period)
		answer.write(w, &p.config().HTTP)
	}
	return ok
}

// touchLater merges activity into a later batch if this node can vouch for the
// session. A failed check is not reported, since the write that follows will be.
func (p *periods) touchLater(r *Request, key fsm.Key) (liveAnswer, bool) {
	if p.node.Ready() != nil {
		return liveAnswer{}, false
	}
	period, reading, err := p.node.Check(r.Context(), key, 0)
	ok := err == nil && period.State == fsm.Active && p.node.TouchLater(key, period, reading)
	return liveAnswer{status: http.StatusAccepted, period: period, reading: reading}, ok
}

func (p *periods) post(w http.ResponseWriter, r *Request) error {
	key, err := target(w, r)
	if err != nil {
		return err
	}
	if r.ContentLength != 0 {
		if err := r.DecodeOptional(new(struct{})); err != nil {
			return err
		}
	}
	if err := p.holdTo(r, key, conditionsOf(r.Header)); err != nil {
		return err
	}
	if prefersAsync(r.Header) {
		if answer, ok := p.touchLater(r, key); ok {
			answer.write(w, &p.config().HTTP)
			return nil
		}
	}
	out, err := p.node.Submit(r.Context(), fsm.Touch{Key: key})
	if err != nil {
		return err
	}
	if out.Code != fsm.OK {
		return refusal(w, out)
	}
	answer := liveAnswer{status: http.StatusOK, period: out.Period, reading: clusterapi.Reading{Now: out.Now}}
	answer.write(w, &p.config().HTTP)
	return nil
}

func (p *periods) delete(w http.ResponseWriter, r *Request) error {
	key, err := target(w, r)
	if err != nil {
		return err
	}
	by, reason, err := statedAttribution(r)
	if err != nil {
		return err
	}
	why, err := attribution(&r.Principal, by, reason)
	if err != nil {
		return err
	}
	if by == "" || reason == "" {
		if err := p.allowUnexplained(r.Context(), key, "by and reason"); err != nil {
			return err
		}
	}
	if err := p.holdTo(r, key, conditionsOf(r.Header)); err != nil {
		return err
	}
	out, err := p.revoke(r.Context(), key, why)
	if err != nil {
		return err
	}
	return answerRevocation(w, key.ID, why, out)
}

// statedAttribution reads by and reason from the query or, so that neither is
// dropped in silence, from a body.
func statedAttribution(r *Request) (by, reason string, err error) {
	q, err := r.Query("by", "reason")
	if err != nil || r.ContentLength == 0 {
		return q["by"], q["reason"], err
	}
	body := struct {
		By     string `json:"by"`
		Reason string `json:"reason"`
	}{q["by"], q["reason"]}
	err = r.DecodeOptional(&body)
	return body.By, body.Reason, err
}

func (p *periods) list(w http.ResponseWriter, r *Request) error {
	q, err := r.Query("limit", "cursor")
	if err != nil {
		return err
	}
	limit, after, err := q.place()
	if err != nil {
		return err
	}
	if err := p.catchUp(r.Context()); err != nil {
		return err
	}
	ids, next := p.node.State().ActiveIDs(r.Principal.Realm, after, limit)
	paths := make([]string, len(ids))
	for i, id := range ids {
		paths[i] = sessionPath(id)
	}
	return WriteJSON(w, http.StatusOK, struct {
		Sessions []string `json:"sessions"`
		Next     string   `json:"next,omitzero"`
	}{paths, placeCursor(next)})
}

package httpapi

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

// LogoutCluster is what the logout routes need of a node.
type LogoutCluster interface {
	State() *fsm.Machine
	Submit(ctx context.Context, c fsm.Command) (fsm.Outcome, error)
	Revoke(ctx context.Context, c fsm.Revoke) (fsm.Outcome, error)
	RevokeMatching(ctx context.Context, c fsm.StartBulk) (int, error)
}

// seenLogouts holds a tombstone for each logout of a whole user, which tells
// every node when it first arrived. No configured realm can have this name.
const seenLogouts = "/logouts"

// The reasons recorded for an issuer's logouts.
const (
	reasonBackchannel = "backchannel_logout"
	reasonCAEP        = "caep_session_revoked"
)

// LogoutRoutes ends sessions on the word of a realm's issuers, by OpenID Connect
// back-channel logout and by pushed CAEP events (RFC 8935).
func LogoutRoutes(node LogoutCluster, a *auth.Authenticator) []Route {
	l := &logoutReceiver{node: node, auth: a}
	return []Route{
		{Method: http.MethodPost, Pattern: "/oidc/backchannel-logout", Public: true, Lane: LaneLogout, Handler: withOAuthErrors(l.backchannel)},
		{Method: http.MethodPost, Pattern: "/caep/events", Public: true, Lane: LaneLogout, Handler: l.securityEvent},
	}
}

type logoutReceiver struct {
	node LogoutCluster
	auth *auth.Authenticator
}

func (l *logoutReceiver) backchannel(w http.ResponseWriter, r *Request) error {
	form, err := r.form()
	if err != nil {
		return err
	}
	token := strings.TrimSpace(form.Get("logout_token"))
	if token == "" {
		return BadRequest("logout_token is missing")
	}
	logout, err := l.auth.VerifyLogout(r.Context(), token)
	if errors.Is(err, auth.ErrInvalid) {
		return BadRequest("%v", err)
	} else if err != nil {
		return err
	}
	if err := l.apply(r.Context(), logout, reasonBackchannel); err != nil {
		return err
	}
	w.WriteHeader(http.StatusOK)
	return nil
}

func (l *logoutReceiver) securityEvent(w http.ResponseWriter, r *Request) error {
	token, err := r.text()
	if err != nil {
		return refuseSecurityEvent(w, err)
	}
	logout, err := l.auth.VerifySecurityEvent(r.Context(), string(token))
	if errors.Is(err, auth.ErrInvalid) {
		return refuseSecurityEvent(w, err)
	} else if err != nil {
		return err
	}
	if err := l.apply(r.Context(), logout, reasonCAEP); err != nil {
		return err
	}
	w.WriteHeader(http.StatusAccepted)
	return nil
}

// refuseSecurityEvent tells the transmitter not to send that token again.
func refuseSecurityEvent(w http.ResponseWriter, cause error) error {
	code := "invalid_request"
	switch {
	case errors.Is(cause, auth.ErrIssuer):
		code = "invalid_issuer"
	case errors.Is(cause, auth.ErrAudience):
		code = "invalid_audience"
	case errors.Is(cause, auth.ErrKey):
		code = "invalid_key"
	}
	w.Header().Set("Content-Language", "en")
	return WriteJSON(w, http.StatusBadRequest, struct {
		Code        string `json:"err"`
		Description string `json:"description"`
	}{code, cause.Error()})
}

// apply is safe to repeat. It goes on if the issuer hangs up, as few of them retry.
func (l *logoutReceiver) apply(ctx context.Context, logout auth.Logout, reason string) error {
	ctx = context.WithoutCancel(ctx)
	why := fsm.Attribution{By: logout.Issuer, Via: logout.Issuer, Reason: reason}
	switch {
	case logout.SessionID != "":
		return l.endLogin(ctx, logout, why)
	case len(logout.Subjects) > 0:
		return l.endUser(ctx, logout, why)
	}
	return nil
}

// logoutMemory is how long, besides the retention, a logout's tombstone stays.
const logoutMemory = fsm.Duration(config.Day / time.Millisecond)

// endLogin revokes the session that has the issuer's sid as its id, and those
// that have it as their era. A replay is harmless: a new login has a new sid.
func (l *logoutReceiver) endLogin(ctx context.Context, logout auth.Logout, why fsm.Attribution) error {
	key := fsm.Key{Realm: logout.Realm, ID: logout.SessionID}
	outcome, err := l.node.Revoke(ctx, fsm.Revoke{Key: key, Attribution: why, Tombstone: logoutMemory})
	if err != nil {
		return err
	}
	era := fsm.Selector{Realm: key.Realm, Era: key.ID}
	if outcome.Code == fsm.Journalled {
		if l.node.State().CountActive(era, []string{key.ID}) > 0 {
			return Unavailable("there is no quorum to end the sessions of this era; send the logout again")
		}
		return nil
	}
	_, err = l.node.RevokeMatching(ctx, fsm.StartBulk{Selector: era, Attribution: why})
	return err
}

// refuseEndedEra returns a 410 if put would start a session of a login that its
// issuer has logged out. The record that endLogin left under the sid tells.
func (s sessions) refuseEndedEra(ctx context.Context, put *fsm.Put) error {
	if put.Era == "" || !s.takesLogouts(put.Realm) || s.node.State().Period(put.Key).State != fsm.Unknown {
		return nil
	}
	if err := s.node.Sync(ctx); err != nil {
		return err
	}
	switch s.node.State().Record(fsm.Key{Realm: put.Realm, ID: put.Era}).Revocation.Reason {
	case reasonBackchannel, reasonCAEP:
		return NewProblem(http.StatusGone, CodeRevoked, "the identity provider has logged this era out; log the user in again").
			WithHeader(stateHeader, fsm.Revoked.String())
	}
	return nil
}

func (s sessions) takesLogouts(realm string) bool {
	r := s.config().Realms[realm]
	return r != nil && slices.ContainsFunc(r.Issuers, func(is config.Issuer) bool { return is.LogoutAudience != "" })
}

// endUser revokes the sessions that a user had when the logout was issued. The
// token says when only to the second, and a user can log in again within it, so
// the moment at which it first arrived is a second limit.
func (l *logoutReceiver) endUser(ctx context.Context, logout auth.Logout, why fsm.Attribution) error {
	seen, err := l.node.Submit(ctx, fsm.Revoke{
		Key: fsm.Key{Realm: seenLogouts, ID: logout.ID}, Attribution: why, Tombstone: logoutMemory,
	})
	if err != nil {
		return err
	}
	before := min(fsm.TimeOf(logout.Before), seen.Period.CreatedAt+1)
	for _, subject := range logout.Subjects {
		selector := fsm.Selector{Realm: logout.Realm, Subject: subject, CreatedTo: before}
		if _, err := l.node.RevokeMatching(ctx, fsm.StartBulk{Selector: selector, Attribution: why}); err != nil {
			return err
		}
	}
	return nil
}

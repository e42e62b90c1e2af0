package client

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"
)

// The room that is kept in a cookie for what a node has yet to make.
const (
	issuedIDBytes    = 32
	issuedTokenBytes = 96
)

// StartVisit gives a visitor a session with no subject, as for a shopping cart, and
// sets its cookie. It does not look at a cookie that the request has.
func (m Middleware) StartVisit(w http.ResponseWriter, r *http.Request, spec Spec) (Identity, error) {
	if spec.Subject != "" {
		return Identity{}, fmt.Errorf("%w: a visit has no subject; call LogIn", ErrInvalidRequest)
	}
	return m.create(w, r, spec, seal{})
}

// LogIn starts a session for a user who has just given their credentials, and sets a
// cookie that holds its subject and scopes. It replaces the session of the request's
// cookie, if that holds a token, so whatever was planted before the login is useless
// after it. The request needs no session, so do not guard its route.
//
// An empty subject, or a cookie that would have over 4,000 bytes, is [ErrInvalidRequest],
// and nothing has then changed.
func (m Middleware) LogIn(w http.ResponseWriter, r *http.Request, spec Spec) (Identity, error) {
	if err := checkSubject(spec.Subject, Selector{}); err != nil {
		return Identity{}, err
	}
	if old, err := m.readOwner(r); err == nil {
		if who, err := m.create(w, r, spec, old); !LoggedOut(err) {
			return who, err
		}
	}
	return m.create(w, r, spec, seal{})
}

// StepUp replaces a user's session with one of other scopes or another policy, and sets
// its cookie: after a second factor, for a change of roles, or for remember-me. The subject
// and the era carry over; all else is spec's. Unlike [Middleware.LogIn] it creates nothing
// if the session has ended, and its error is then [LoggedOut].
//
// After [ErrOutcomeUnknown], call it again with the same cookie and spec. The old session
// may be gone by then, so a guard would not let that request through.
func (m Middleware) StepUp(w http.ResponseWriter, r *http.Request, spec Spec) (Identity, error) {
	old, err := m.readOwner(r)
	switch {
	case err != nil:
		return Identity{}, err
	case old.owner.subject == "":
		return Identity{}, ErrNoUser
	case spec.Subject != "" && spec.Subject != old.owner.subject:
		return Identity{}, fmt.Errorf("%w: a step-up keeps the subject; call LogIn for another", ErrInvalidRequest)
	}
	spec.Subject = old.owner.subject
	return m.create(w, r, spec, old)
}

// LogOut revokes the session of the request's cookie, and removes the cookie. Having no
// valid session is no error. After an error the cookie stays, so that the user can try again.
//
// It works from any device, since a user's address may have changed. Of several cookies
// with the name it spares none, or the user would be logged in by the next.
func (m Middleware) LogOut(w http.ResponseWriter, r *http.Request, why Attribution) error {
	for _, cookie := range r.CookiesNamed(m.pattern().Name) {
		if s, _, ok := m.Cache.sealKeys.open(cookie.Value); ok {
			if err := m.revoke(r.Context(), s, why); err != nil && !LoggedOut(err) {
				return err
			}
		}
	}
	m.ClearCookie(w)
	return nil
}

func (m Middleware) revoke(ctx context.Context, s seal, why Attribution) (err error) {
	if s.owner != nil {
		// The token names this session alone, and needs no quorum to do so.
		_, err = m.Cache.RevokeToken(ctx, s.owner.token, why)
		return err
	}
	// An old seal must not end the id's later session or user. In an outage
	// that cannot be known, and the logout matters more.
	if _, err = m.Cache.admitSealed(ctx, s.guarantee, false); !LoggedOut(err) {
		_, err = m.Cache.Revoke(ctx, s.id, why)
	}
	return err
}

// OwnSessions is [Client.OwnSessions] for the user of the request's cookie.
func (m Middleware) OwnSessions(r *http.Request) ([]OwnSession, error) {
	s, err := m.readOwner(r)
	if err != nil {
		return nil, err
	}
	return m.Cache.client.OwnSessions(r.Context(), s.owner.token, m.device(r))
}

// readOwner returns the request's seal if it has an owner. The session is not checked.
func (m Middleware) readOwner(r *http.Request) (seal, error) {
	s, _, err := m.read(r)
	if err == nil && s.owner == nil {
		err = ErrNoUser
	}
	return s, err
}

// create makes a session, in place of old's if that has an owner, and sets its cookie.
// It makes no call after that one, so no outage can leave the user between the two.
func (m Middleware) create(w http.ResponseWriter, r *http.Request, spec Spec, old seal) (Identity, error) {
	if len(m.Cache.sealKeys) == 0 {
		return Identity{}, errNoSealKeys
	}
	from := m.device(r)
	planned := newOwner(strings.Repeat("t", issuedTokenBytes), spec.Subject, spec.Scopes, bindUserAgent, from)
	if err := m.checkSize(seal{guarantee{id: strings.Repeat("i", issuedIDBytes)}, planned}); err != nil {
		return Identity{}, err
	}
	epoch := m.Cache.ledger.progress(now()).epoch // read first, as for any call
	var made grantAnswer
	var err error
	if old.owner == nil {
		made, err = m.Cache.client.issue(r.Context(), spec, from)
	} else if made, err = m.Cache.client.replace(r.Context(), old.owner.token, spec, ReplaceOptions{Device: from}); err == nil {
		m.Cache.ledger.noteRevoked(old.id)
	}
	if err != nil {
		return Identity{}, err
	}
	s, err := made.seal(epoch, from)
	if err != nil {
		return Identity{}, err
	}
	who := s.identity()
	who.CreatedAt = made.CreatedAt
	return who, m.set(w, s)
}

// seal returns the seal of a session that was just created.
func (a grantAnswer) seal(epoch string, from Device) (seal, error) {
	b := a.binding()
	if b.state == untold {
		return seal{}, errOldNode
	}
	period := Period{MandatoryExpiry: a.MandatoryExpiry, InactivityWindow: time.Duration(a.InactivityWindow), Expires: a.ExpiresAt.Truncate(time.Second)}
	return seal{
		guarantee{id: a.ID, epoch: epoch, date: a.CreatedAt, Period: period, binding: b},
		newOwner(a.Token, a.Subject, a.Scopes, cmp.Or(b.device, bindNothing), from),
	}, nil
}

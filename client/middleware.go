package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// Middleware lets through only requests that belong to a valid session. It finds the
// session in a sealed cookie, unless ID is given. A cookie from [Middleware.LogIn] or
// [Middleware.SetGrant] also says who the user is, so that too needs no call.
type Middleware struct {
	Cache *Cache
	// Cookie is the pattern of the sealed cookie. Nil means one named
	// "__Host-session" that is Secure, HttpOnly and SameSite=Lax.
	Cookie *http.Cookie
	// ID, if set, returns the request's session id, or "" if there is none. An id
	// is no secret, so take it from something authenticated, such as the sid
	// claim of a verified access token.
	ID func(*http.Request) string
	// Passive keeps requests from counting as activity, as suits a page that polls.
	Passive bool
	// Refuse answers a request that is not let through, for example with a redirect to
	// the login page. Nil means 401 if [LoggedOut], 403 for [ErrMissingScope], and otherwise 503.
	// A valid session that lacks a user or a scope is in the request's context.
	Refuse func(http.ResponseWriter, *http.Request, error)
	// Device says where a request came from, for the record and for bind_device. Nil
	// means its User-Agent and RemoteAddr. Behind a proxy, set it to give the user's address.
	Device func(*http.Request) Device
}

// LoggedOut reports whether err shows that the user has no valid session. Any
// other error is a fault, and no reason to make the user log in again.
func LoggedOut(err error) bool {
	return errors.Is(err, ErrRevoked) || errors.Is(err, ErrExpired) ||
		errors.Is(err, ErrNotFound) || errors.Is(err, ErrInvalidToken) || errors.Is(err, ErrNoUser)
}

type sessionKey struct{}

func admitted(ctx context.Context) Identity {
	who, _ := ctx.Value(sessionKey{}).(Identity)
	return who
}

// SessionID returns the id of the session that a [Middleware] admitted, or "".
func SessionID(ctx context.Context) string { return admitted(ctx).ID }

// SessionSubject returns the user of the session that a [Middleware] admitted. It is
// "" for a visitor, and if the session came from an id alone.
func SessionSubject(ctx context.Context) string { return admitted(ctx).Subject }

// SessionScopes returns the scopes of the session that a [Middleware] admitted. There
// are none if it came from an id alone.
func SessionScopes(ctx context.Context) []string { return admitted(ctx).Scopes }

// Wrap returns a handler that guards next. It admits any valid session, a visitor's
// too. It panics if m has no way to find a session.
func (m Middleware) Wrap(next http.Handler) http.Handler {
	return m.guard(next, func(Identity) error { return nil })
}

// RequireUser is like [Middleware.Wrap], and refuses a session without a subject
// with [ErrNoUser]. It panics if ID is set, since an id gives no identity.
func (m Middleware) RequireUser(next http.Handler) http.Handler {
	m.needIdentity()
	return m.guard(next, func(who Identity) error {
		if who.Subject == "" {
			return ErrNoUser
		}
		return nil
	})
}

// RequireScope is like [Middleware.Wrap], and needs each of the space-separated scopes.
// A user who lacks one is refused with [ErrMissingScope], and a visitor, who may get it
// by logging in, with [ErrNoUser]. It panics if ID is set or no scope is named.
func (m Middleware) RequireScope(scopes string, next http.Handler) http.Handler {
	m.needIdentity()
	needed := strings.Fields(scopes)
	if len(needed) == 0 {
		panic("dsm: RequireScope needs a scope")
	}
	return m.guard(next, func(who Identity) error {
		for _, scope := range needed {
			switch {
			case slices.Contains(who.Scopes, scope):
			case who.Subject == "":
				return ErrNoUser
			default:
				return fmt.Errorf("%w %q", ErrMissingScope, scope)
			}
		}
		return nil
	})
}

func (m Middleware) needIdentity() {
	if m.ID != nil {
		panic("dsm: a Middleware with an ID function knows no user and no scopes")
	}
}

func (m Middleware) guard(next http.Handler, require func(Identity) error) http.Handler {
	if m.Cache == nil || (m.ID == nil && len(m.Cache.sealKeys) == 0) {
		panic("dsm: Middleware needs a Cache, and either an ID function or CacheConfig.SealKeys")
	}
	if m.Refuse == nil {
		m.Refuse = m.refuse
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		who, err := m.admit(w, r)
		if err == nil {
			r, err = r.WithContext(context.WithValue(r.Context(), sessionKey{}, who)), require(who)
		}
		if err != nil {
			w.Header().Set("Cache-Control", "no-store")
			m.Refuse(w, r, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (m Middleware) admit(w http.ResponseWriter, r *http.Request) (Identity, error) {
	if m.ID != nil {
		id := m.ID(r)
		return Identity{ID: id}, m.Cache.admit(r.Context(), question{id, !m.Passive})
	}
	s, oldKey, err := m.read(r)
	if err != nil {
		return Identity{}, err
	}
	known, err := m.Cache.admitSealed(r.Context(), s.guarantee, !m.Passive)
	if err != nil {
		return Identity{}, err
	}
	var better bool
	if s.guarantee, better = s.renewed(known); better || oldKey {
		m.write(w, m.Cache.sealKeys.seal(s))
	}
	return s.identity(), nil
}

func (m Middleware) refuse(w http.ResponseWriter, _ *http.Request, err error) {
	switch {
	case LoggedOut(err):
		http.Error(w, "You are not logged in.", http.StatusUnauthorized)
		return
	case errors.Is(err, ErrMissingScope):
		http.Error(w, "You are not allowed to do this.", http.StatusForbidden)
		return
	case !errors.Is(err, ErrUnavailable):
		m.Cache.follower.health.log.Error("dsm middleware: cannot check sessions", "error", err)
	}
	w.Header().Set("Retry-After", "1")
	http.Error(w, "Your session cannot be checked just now. Please try again.", http.StatusServiceUnavailable)
}

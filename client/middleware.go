package client

import (
	"context"
	"errors"
	"net/http"
)

// Middleware lets through only requests that belong to a valid session. It
// finds the session in a sealed cookie, which [Middleware.SetCookie] sets at
// login, unless ID is given.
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
	// Refuse answers a request that is not let through, for example with a
	// redirect to the login page. Nil means 401 if [LoggedOut], and otherwise 503.
	Refuse func(http.ResponseWriter, *http.Request, error)
}

// LoggedOut reports whether err shows that the user has no valid session. Any
// other error is a fault, and no reason to make the user log in again.
func LoggedOut(err error) bool {
	return errors.Is(err, ErrRevoked) || errors.Is(err, ErrExpired) ||
		errors.Is(err, ErrNotFound) || errors.Is(err, ErrInvalidToken)
}

type sessionKey struct{}

// SessionID returns the id of the session that a [Middleware] admitted, or "".
func SessionID(ctx context.Context) string {
	id, _ := ctx.Value(sessionKey{}).(string)
	return id
}

// Wrap returns a handler that guards next. It panics if m has no way to find a session.
func (m Middleware) Wrap(next http.Handler) http.Handler {
	if m.Cache == nil || (m.ID == nil && len(m.Cache.sealKeys) == 0) {
		panic("dsm: Middleware needs a Cache, and either an ID function or CacheConfig.SealKeys")
	}
	if m.Refuse == nil {
		m.Refuse = m.refuse
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, err := m.admit(w, r)
		if err != nil {
			w.Header().Set("Cache-Control", "no-store")
			m.Refuse(w, r, err)
			return
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), sessionKey{}, id)))
	})
}

func (m Middleware) admit(w http.ResponseWriter, r *http.Request) (string, error) {
	if m.ID != nil {
		id := m.ID(r)
		return id, m.Cache.admit(r.Context(), question{id, !m.Passive})
	}
	cookie, err := r.Cookie(m.pattern().Name)
	if err != nil {
		return "", ErrNotFound
	}
	g, err := m.Cache.unseal(cookie.Value)
	if err == nil {
		err = m.Cache.admit(r.Context(), question{g.id, !m.Passive})
	}
	if err != nil {
		return "", err
	}
	if sealed := m.Cache.reseal(g); sealed != cookie.Value {
		m.write(w, sealed)
	}
	return g.id, nil
}

func (m Middleware) refuse(w http.ResponseWriter, _ *http.Request, err error) {
	if LoggedOut(err) {
		http.Error(w, "You are not logged in.", http.StatusUnauthorized)
		return
	}
	if !errors.Is(err, ErrUnavailable) {
		m.Cache.follower.health.log.Error("dsm middleware: cannot check sessions", "error", err)
	}
	w.Header().Set("Retry-After", "1")
	http.Error(w, "Your session cannot be checked just now. Please try again.", http.StatusServiceUnavailable)
}

// SetCookie gives the browser a sealed cookie for a valid session.
func (m Middleware) SetCookie(ctx context.Context, w http.ResponseWriter, id string) error {
	sealed, err := m.Cache.Seal(ctx, id)
	if err == nil {
		m.write(w, sealed)
	}
	return err
}

// ClearCookie removes the cookie from the browser. Only [Cache.Revoke] ends the session.
func (m Middleware) ClearCookie(w http.ResponseWriter) {
	cookie := m.pattern()
	cookie.Value, cookie.MaxAge = "", -1
	http.SetCookie(w, &cookie)
}

func (m Middleware) write(w http.ResponseWriter, sealed string) {
	cookie := m.pattern()
	cookie.Value = sealed
	http.SetCookie(w, &cookie)
	w.Header().Add("Cache-Control", "private") // or a proxy might hand the cookie to others
}

func (m Middleware) pattern() http.Cookie {
	if m.Cookie != nil {
		return *m.Cookie
	}
	return http.Cookie{Name: "__Host-session", Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode}
}

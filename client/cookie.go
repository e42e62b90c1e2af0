package client

import (
	"context"
	"net/http"
)

// SetCookie gives the browser a cookie from [Cache.Seal], which names a valid session
// but not its user. It is for a session that began elsewhere, and is known by its id.
func (m Middleware) SetCookie(ctx context.Context, w http.ResponseWriter, id string) error {
	sealed, err := m.Cache.Seal(ctx, id)
	if err == nil {
		m.write(w, sealed)
	}
	return err
}

// SetGrant gives the browser a cookie from [Cache.SealGrant]. It is for a token that
// came from elsewhere than [Middleware.LogIn], such as a login service, a bind or a refresh.
func (m Middleware) SetGrant(w http.ResponseWriter, r *http.Request, grant Grant) error {
	s, err := m.Cache.sealOfGrant(r.Context(), grant, m.device(r))
	if err != nil {
		return err
	}
	return m.set(w, s)
}

// ClearCookie removes the cookie from the browser. It ends no session, as [Middleware.LogOut] does.
func (m Middleware) ClearCookie(w http.ResponseWriter) {
	cookie := m.pattern()
	cookie.Value, cookie.MaxAge = "", -1
	http.SetCookie(w, &cookie)
}

// maxSeals bounds the checks that one request can cause. Only authentic cookies count.
const maxSeals = 16

// read is [Cache.unseal] for a request's cookie. Without one it returns ErrNotFound.
// A browser sends one for each domain and path under which the name was set.
func (m Middleware) read(r *http.Request) (_ seal, oldKey bool, err error) {
	var seals []seal
	var oldKeys []bool
	err = ErrNotFound
	for _, cookie := range r.CookiesNamed(m.pattern().Name) {
		var s seal
		if s, oldKey, err = m.Cache.unseal(cookie.Value, func() Device { return m.device(r) }); err == nil {
			seals, oldKeys = append(seals, s), append(oldKeys, oldKey)
		}
	}
	if len(seals) == 0 {
		return seal{}, false, err
	}
	i, err := m.choose(r.Context(), seals)
	return seals[i], oldKeys[i], err
}

// choose returns the index of the seal that speaks for a request: the first live one of a
// user, or else the first live one. Live ones of two users are [ErrInvalidToken], since a
// sibling domain may have planted either. If none lives it is the newest, by which a
// step-up can be repeated.
func (m Middleware) choose(ctx context.Context, seals []seal) (int, error) {
	switch {
	case len(seals) == 1:
		return 0, nil
	case len(seals) > maxSeals:
		return 0, ErrInvalidToken
	}
	best, live, user := 0, false, ""
	for i, s := range seals {
		_, err := m.Cache.admitSealed(ctx, s.guarantee, false)
		switch subject := s.identity().Subject; {
		case LoggedOut(err):
			if !live && s.date.After(seals[best].date) {
				best = i
			}
		case err != nil:
			return 0, err
		case !live || user == "" && subject != "":
			best, live, user = i, true, subject
		case subject != "" && subject != user:
			return 0, ErrInvalidToken
		}
	}
	return best, nil
}

func (m Middleware) device(r *http.Request) Device {
	if m.Device != nil {
		return m.Device(r)
	}
	address, _ := parseAddress(r.RemoteAddr) // a Unix socket has none
	return Device{UserAgent: r.UserAgent(), IPAddress: address}
}

func (m Middleware) checkSize(s seal) error {
	pattern := m.pattern()
	pattern.Value = ""
	return m.Cache.checkSize(s, len(pattern.String()))
}

func (m Middleware) set(w http.ResponseWriter, s seal) error {
	err := m.checkSize(s)
	if err == nil {
		m.write(w, m.Cache.sealKeys.seal(s))
	}
	return err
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

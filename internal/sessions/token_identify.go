package sessions

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/token"
)

// maxLiveCookies bounds the validations of one request. Only cookies that name a live
// session of some user count, so dead ones cannot crowd a live one out.
const maxLiveCookies = 32

// ErrAmbiguous means that a request's cookies do not single out one user. A sibling
// domain can plant a cookie, so none of them is to be preferred.
var ErrAmbiguous = errors.New("the request has live session cookies of two users, or too many to tell")

// Presented is all that may be a user's token in one request.
type Presented struct {
	Bearer string
	// Cookies are the values under the session cookie's name. A browser sends one
	// for each domain and path under which it was set.
	Cookies []string
}

// Identify validates the token that speaks for a request, under the terms of req. A
// bearer that is one of DSM's tokens decides, live or not, and isBearer says so.
// Otherwise nothing hides a live cookie: neither a dead one nor another kind of bearer.
func (t *Tokens) Identify(ctx context.Context, caller *auth.Principal, given Presented, req ValidateRequest) (v Validation, isBearer bool, err error) {
	if req.Token = given.Bearer; req.Token != "" {
		if v, err = t.Validate(ctx, caller, req); err != nil || v.claims != nil || t.claimsToBeOwn(req.Token) {
			return v, true, err
		}
	}
	cookies := given.Cookies
	if len(cookies) > 1 {
		if cookies, err = t.likelyLive(ctx, caller.Realm, cookies); err != nil {
			return v, false, err
		}
	}
	v, err = t.bestCookie(ctx, caller, cookies, req)
	return v, false, err
}

// claimsToBeOwn reports whether text has the look of a token of this cluster, of any
// kind and realm.
func (t *Tokens) claimsToBeOwn(text string) bool {
	if strings.HasPrefix(text, "dsm_") {
		return true
	}
	claims, ok := unverifiedClaims(text)
	if !ok {
		return false
	}
	cfg := t.service.config()
	for realm := range cfg.Realms {
		if claims.Issuer == cfg.IssuerURL(realm) {
			return true
		}
	}
	return false
}

// unverifiedClaims reads what an access token says of itself. Anyone can have written it.
func unverifiedClaims(text string) (claims AccessClaims, ok bool) {
	_, rest, _ := strings.Cut(text, ".")
	encoded, _, ok := strings.Cut(rest, ".")
	if !ok {
		return claims, false
	}
	payload, err := base64.RawURLEncoding.DecodeString(encoded)
	ok = err == nil && json.Unmarshal(payload, &claims) == nil
	return claims, ok
}

// likelyLive drops the cookies that are no live credential of any user, at the cost of
// one barrier at most, where validating each unknown one would cost its own. If that
// leaves none it keeps the first, whose validation says why.
func (t *Tokens) likelyLive(ctx context.Context, realm string, cookies []string) ([]string, error) {
	live, sure := t.siftCookies(realm, cookies)
	if !sure {
		if err := t.node.Barrier(ctx); err != nil {
			return nil, err
		}
		live, _ = t.siftCookies(realm, cookies)
	}
	switch {
	case len(live) == 0:
		return cookies[:1], nil
	case len(live) > maxLiveCookies:
		return nil, ErrAmbiguous
	}
	return live, nil
}

// siftCookies goes by this node's state. It is not sure if it has dropped a cookie that
// a write which it has yet to apply could have made live.
func (t *Tokens) siftCookies(realm string, cookies []string) (live []string, sure bool) {
	sure = true
	for _, text := range cookies {
		var rec fsm.Record
		var current bool
		if opaque, ok := token.Parse(token.Session, text); ok {
			rec = t.node.State().RecordByToken(realm, opaque.Family())
			current = rec.Token.Current == opaque.Digest()
		} else if claims, ok := unverifiedClaims(text); ok {
			rec = t.node.State().Record(fsm.Key{Realm: realm, ID: claims.SessionID})
			current = claims.belongTo(&rec)
		} else {
			continue
		}
		switch {
		case rec.State.Ended():
		case rec.State == fsm.Unknown || !current:
			sure = false
		case rec.Subject != "" && !slices.Contains(live, text):
			live = append(live, text)
		}
	}
	return live, sure
}

// bestCookie returns the first validation that admits a user; or else the first of a
// user who lacks a scope; or else the first.
func (t *Tokens) bestCookie(ctx context.Context, caller *auth.Principal, cookies []string, req ValidateRequest) (Validation, error) {
	best := Validation{Status: TokenInvalid}
	for i, text := range cookies {
		req.Token = text
		v, err := t.Validate(ctx, caller, req)
		switch {
		case err != nil:
			return v, err
		case v.HasUser() && best.HasUser() && v.Record.Subject != best.Record.Subject:
			return Validation{}, ErrAmbiguous
		case i == 0, v.HasUser() && !best.HasUser(), v.HasUser() && v.Status == TokenValid && best.Status != TokenValid:
			best = v
		}
	}
	return best, nil
}

// HasUser reports whether the token is a live credential of a user who has logged in,
// with or without the scopes that were asked for.
func (v *Validation) HasUser() bool {
	return (v.Status == TokenValid || v.Status == TokenLacksScope) && v.Record.Subject != ""
}

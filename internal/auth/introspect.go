package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/dsm-cluster/dsm/internal/config"
)

// rememberRefusal is how long a token that its issuer calls inactive is refused
// without asking the issuer again.
const rememberRefusal = 5 * time.Second

// secondOpinion is how long an accepted token waits for other issuers, in case
// one of them claims it for another realm. One that hangs delays it no longer.
const secondOpinion = 200 * time.Millisecond

// An opinion is what came of showing a token to one issuer.
type opinion struct {
	issuer *issuer
	reply  claims
	err    error
}

func (c claims) active() bool { return string(c["active"]) == "true" }

// introspect asks the issuers that may have made an opaque token (RFC 7662), all at once.
func (v *view) introspect(ctx context.Context, token string, now moment) tokenResult {
	candidates := v.introspectors(token)
	if len(candidates) == 0 {
		return tokenResult{err: invalid("it is not from POST /oauth/token or a configured issuer")}
	}
	ctx, cancel := context.WithTimeout(ctx, issuerTimeout)
	defer cancel()
	opinions := make(chan opinion, len(candidates))
	for _, iss := range candidates {
		call := iss.remote.introspect(iss.Introspection, token, sourceOf(ctx))
		go func() { // ends with ctx
			reply, err := iss.remote.await(ctx, call)
			opinions <- opinion{iss, reply, err}
		}()
	}
	var granted, outage tokenResult
	var grantedBy *issuer
	var enough <-chan time.Time
	refused := tokenResult{err: invalid("its issuer says that it is not active"), until: now.Add(rememberRefusal)}
	for len(candidates) > 0 {
		// The issuer that accepted it is heard out for each realm that trusts it.
		if grantedBy != nil && enough == nil && !slices.ContainsFunc(candidates, grantedBy.sameServer) {
			enough = time.After(secondOpinion)
		}
		var o opinion
		select {
		case o = <-opinions:
		case <-enough:
			return granted
		}
		iss, reply := o.issuer, o.reply
		candidates = slices.DeleteFunc(candidates, func(other *issuer) bool { return other == iss })
		if o.err != nil {
			outage.err = o.err
			continue
		}
		if !reply.active() {
			continue
		}
		switch result := iss.readActive(reply, now); {
		case result.err != nil:
			refused.err = result.err
		case granted.principal.Realm == "":
			granted, grantedBy = result, iss
		case granted.principal.Realm != iss.realm:
			return tokenResult{err: invalid("%w: its audiences belong to more than one realm", ErrAudience)}
		}
	}
	switch {
	case granted.principal.Realm != "":
		return granted
	case outage.err != nil:
		return outage
	}
	return refused
}

func (iss *issuer) sameServer(other *issuer) bool { return iss.Issuer.Issuer == other.Issuer.Issuer }

// introspectors returns the entries with the longest token_prefix that fits, so
// that a token is not shown to issuers that are known not to have made it.
func (v *view) introspectors(token string) []*issuer {
	var found []*issuer
	longest := 0
	for _, iss := range v.issuers {
		if iss.Introspection == nil || !strings.HasPrefix(token, iss.Introspection.TokenPrefix) {
			continue
		}
		switch n := len(iss.Introspection.TokenPrefix); {
		case n > longest:
			found, longest = []*issuer{iss}, n
		case n == longest:
			found = append(found, iss)
		}
	}
	return found
}

// readActive reads the description of a token that the issuer calls active.
func (iss *issuer) readActive(c claims, now moment) tokenResult {
	if c.has("iss") && c.text("iss") != iss.Issuer.Issuer {
		return tokenResult{err: invalid("%w", ErrIssuer)}
	}
	if !iss.addressesAPI(c) {
		return tokenResult{err: invalid("%w", ErrAudience)}
	}
	until := now.Add(iss.Introspection.Cache.Std())
	if expiry, ok := c.time("exp"); ok {
		until = earlier(until, expiry)
	}
	p, err := iss.principal(c)
	if err = cmp.Or(err, checkCurrent(c, now)); err != nil {
		return tokenResult{err: err}
	}
	return tokenResult{principal: p, until: until}
}

// introspect starts a call about a token that came from source, or joins one.
func (r *remote) introspect(as *config.Introspection, token string, source Source) <-chan singleflight.Result {
	return r.share(as.URL+"\n"+as.ClientID+"\n"+token, func(ctx context.Context) (claims, error) {
		return r.screen.pass(ctx, token, source, func() (claims, error) { return r.askAbout(ctx, as, token) })
	})
}

func (r *remote) askAbout(ctx context.Context, as *config.Introspection, token string) (claims, error) {
	select {
	case r.introspections <- struct{}{}:
		defer func() { <-r.introspections }()
	case <-ctx.Done():
		return nil, errors.New("too many tokens are being introspected at once")
	}
	endpoint, err := r.introspectionEndpoint(ctx, as)
	if err != nil {
		return nil, err
	}
	form := url.Values{"token": {token}, "token_type_hint": {"access_token"}}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if as.ClientID != "" {
		req.SetBasicAuth(url.QueryEscape(as.ClientID), url.QueryEscape(string(as.ClientSecret)))
	}
	reply, err := r.do(req)
	if err == nil && !reply.has("active") {
		err = errors.New(`the introspection reply lacks "active"; check the issuer's introspection.url`)
	}
	if err != nil {
		r.introspectionURL.Store(nil) // it may have moved
	}
	return reply, withIntrospectionAdvice(err)
}

// withIntrospectionAdvice names the keys that can mend an endpoint's refusal.
func withIntrospectionAdvice(err error) error {
	refusal, ok := errors.AsType[*statusError](err)
	switch {
	case !ok || refusal.status >= http.StatusInternalServerError || refusal.status == http.StatusTooManyRequests:
		return err
	case refusal.status == http.StatusUnauthorized || refusal.status == http.StatusForbidden:
		return fmt.Errorf("%w; set the issuer's introspection.client_id and client_secret to those of a client that may introspect", err)
	}
	return fmt.Errorf("%w; check the issuer's introspection.url", err)
}

func (r *remote) introspectionEndpoint(ctx context.Context, as *config.Introspection) (string, error) {
	if as.URL != "" {
		return as.URL, nil
	}
	if known := r.introspectionURL.Load(); known != nil {
		return *known, nil
	}
	endpoint, err := r.discover(ctx, "introspection_endpoint", "introspection.url")
	if err == nil {
		r.introspectionURL.Store(&endpoint)
	}
	return endpoint, err
}

package client

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"
)

// credentials supply the bearer tokens of API calls.
type credentials interface {
	token(ctx context.Context) (*oauth2.Token, error)
	// discard is told of a token that a node refused, and reports whether
	// asking again can give another.
	discard(*oauth2.Token) bool
}

// outsideTokens come from the application's own source.
type outsideTokens struct{ source oauth2.TokenSource }

func (o outsideTokens) token(context.Context) (*oauth2.Token, error) {
	token, err := o.source.Token()
	if err == nil {
		return token, nil
	}
	if e, ok := errors.AsType[*oauth2.RetrieveError](err); ok && e.Response != nil &&
		(e.Response.StatusCode == http.StatusBadRequest || e.Response.StatusCode == http.StatusUnauthorized) {
		return nil, fmt.Errorf("%w: %w", ErrUnauthorized, err)
	}
	return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
}

func (outsideTokens) discard(*oauth2.Token) bool { return false }

// clusterTokens come from the cluster's client-credentials grant.
type clusterTokens struct {
	client   *Client
	grant    request
	fetching chan struct{} // a lock that a waiter can give up on
	held     atomic.Pointer[heldToken]
}

type heldToken struct {
	token   *oauth2.Token
	renewAt instant
}

func newClusterTokens(c *Client, id, secret string, scopes []string) *clusterTokens {
	form := url.Values{"grant_type": {"client_credentials"}}
	if len(scopes) > 0 {
		form.Set("scope", strings.Join(scopes, " "))
	}
	basic := base64.StdEncoding.EncodeToString([]byte(url.QueryEscape(id) + ":" + url.QueryEscape(secret)))
	return &clusterTokens{
		client:   c,
		fetching: make(chan struct{}, 1),
		grant: request{
			method: http.MethodPost, path: "/oauth/token", body: []byte(form.Encode()), retry: read,
			header: http.Header{
				"Authorization": {"Basic " + basic},
				"Content-Type":  {"application/x-www-form-urlencoded"},
			},
		},
	}
}

func (t *clusterTokens) current() *oauth2.Token {
	if held := t.held.Load(); held != nil && now().before(held.renewAt) {
		return held.token
	}
	return nil
}

func (t *clusterTokens) token(ctx context.Context) (*oauth2.Token, error) {
	if token := t.current(); token != nil {
		return token, nil
	}
	select {
	case t.fetching <- struct{}{}:
		defer func() { <-t.fetching }()
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	}
	if token := t.current(); token != nil {
		return token, nil
	}
	answer, err := t.client.send(ctx, t.grant, "")
	if err != nil {
		return nil, err
	}
	var token oauth2.Token
	if err := answer.decode(&token); err != nil {
		return nil, err
	}
	life := time.Duration(token.ExpiresIn) * time.Second
	token.Expiry = time.Now().Add(life)
	t.held.Store(&heldToken{&token, answer.sent.add(life * 9 / 10)})
	return &token, nil
}

func (t *clusterTokens) discard(token *oauth2.Token) bool {
	if held := t.held.Load(); held != nil && held.token == token {
		t.held.CompareAndSwap(held, nil)
	}
	return true
}

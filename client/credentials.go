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

// credentials hold the bearer token of API calls, and replace it in time.
type credentials struct {
	fetch    func(context.Context) (*heldToken, error)
	fetching chan struct{} // a lock that a waiter can give up on
	held     atomic.Pointer[heldToken]
}

type heldToken struct {
	token   *oauth2.Token
	renewAt instant
}

func newCredentials(fetch func(context.Context) (*heldToken, error)) *credentials {
	return &credentials{fetch: fetch, fetching: make(chan struct{}, 1)}
}

func (c *credentials) current() *oauth2.Token {
	if held := c.held.Load(); held != nil && now().before(held.renewAt) {
		return held.token
	}
	return nil
}

func (c *credentials) token(ctx context.Context) (*oauth2.Token, error) {
	if token := c.current(); token != nil {
		return token, nil
	}
	select {
	case c.fetching <- struct{}{}:
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	}
	// An oauth2.TokenSource takes no context. If it hangs, it blocks only this
	// goroutine, and the lock keeps more from piling up.
	var token *oauth2.Token
	done := make(chan error, 1)
	go func() {
		defer func() { <-c.fetching }()
		var err error
		token, err = c.renew(ctx)
		done <- err
	}()
	select {
	case err := <-done:
		return token, err
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	}
}

func (c *credentials) renew(ctx context.Context) (*oauth2.Token, error) {
	if token := c.current(); token != nil {
		return token, nil
	}
	held, err := c.fetch(ctx)
	if err != nil {
		return nil, err
	}
	c.held.Store(held)
	return held.token, nil
}

// discard forgets a token that a node refused.
func (c *credentials) discard(token *oauth2.Token) {
	if held := c.held.Load(); held != nil && held.token == token {
		c.held.CompareAndSwap(held, nil)
	}
}

// sourceCredentials come from the application's own source.
func sourceCredentials(source oauth2.TokenSource) *credentials {
	return newCredentials(func(context.Context) (*heldToken, error) {
		token, err := source.Token()
		if e, ok := errors.AsType[*oauth2.RetrieveError](err); ok && e.Response != nil &&
			(e.Response.StatusCode == http.StatusBadRequest || e.Response.StatusCode == http.StatusUnauthorized) {
			return nil, fmt.Errorf("%w: %w", ErrUnauthorized, err)
		} else if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
		}
		life := time.Hour
		if !token.Expiry.IsZero() {
			life = min(life, time.Until(token.Expiry))
		}
		return &heldToken{token, now().add(life * 9 / 10)}, nil
	})
}

// clusterCredentials come from the cluster's client-credentials grant.
func clusterCredentials(c *Client, id, secret string, scopes []string) *credentials {
	form := query("grant_type", "client_credentials", "scope", strings.Join(scopes, " "))
	basic := base64.StdEncoding.EncodeToString([]byte(url.QueryEscape(id) + ":" + url.QueryEscape(secret)))
	grant := request{
		method: http.MethodPost, path: "/oauth/token", body: []byte(form.Encode()), retry: read,
		header: http.Header{"Authorization": {"Basic " + basic}, "Content-Type": {"application/x-www-form-urlencoded"}},
	}
	return newCredentials(func(ctx context.Context) (*heldToken, error) {
		answer, err := c.send(ctx, grant, "")
		if err != nil {
			return nil, err
		}
		var token oauth2.Token
		if err := answer.decode(&token); err != nil {
			return nil, err
		}
		life := time.Duration(token.ExpiresIn) * time.Second
		token.Expiry = time.Now().Add(life)
		return &heldToken{&token, answer.sent.add(life * 9 / 10)}, nil
	})
}

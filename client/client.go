package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"golang.org/x/oauth2"
)

// Config says where a cluster is and how to authenticate to it.
type Config struct {
	// Endpoints are the base URLs of nodes or load balancers, nearest first.
	Endpoints []string

	// ClientID and ClientSecret name a client in the cluster's configuration.
	// Tokens are then fetched from whichever endpoint answers.
	ClientID, ClientSecret string
	// Scopes narrows those tokens. Empty means all the client's scopes.
	Scopes []string
	// TokenSource supplies tokens instead, as from an outside issuer.
	TokenSource oauth2.TokenSource

	// HTTPClient makes the requests; set it for a private certificate authority.
	// Leave its Timeout unset, or long polls are cut short. Nil means a client
	// with a connection pool of its own.
	HTTPClient *http.Client
	// Timeout limits a call, retries included. Zero means 15 seconds.
	Timeout time.Duration
	// FailoverAfter is how long an endpoint may be silent before the next is
	// tried as well. Zero means 750 ms. A context with a near deadline shortens it.
	FailoverAfter time.Duration
	// MaxAttempts limits the requests made for one call; 1 turns retries off.
	// Zero means four for each endpoint.
	MaxAttempts int
}

// A Client calls a DSM cluster. It starts no background work and needs no closing.
type Client struct {
	http          *http.Client
	endpoints     *endpoints
	credentials   *credentials
	clientID      string
	timeout       time.Duration
	failoverAfter time.Duration
	maxAttempts   int
}

// New checks cfg and returns a client. It makes no network call.
func New(cfg Config) (*Client, error) {
	if cfg.Timeout < 0 || cfg.FailoverAfter < 0 || cfg.MaxAttempts < 0 {
		return nil, errors.New("dsm: Timeout, FailoverAfter and MaxAttempts must not be negative")
	}
	endpoints, err := parseEndpoints(cfg.Endpoints)
	if err != nil {
		return nil, err
	}
	c := &Client{
		http:          httpClient(cfg.HTTPClient),
		endpoints:     endpoints,
		clientID:      cfg.ClientID,
		timeout:       cmp.Or(cfg.Timeout, 15*time.Second),
		failoverAfter: cmp.Or(cfg.FailoverAfter, 750*time.Millisecond),
		maxAttempts:   cmp.Or(cfg.MaxAttempts, 4*len(cfg.Endpoints)),
	}
	// A secret read from a file usually ends in a newline.
	secret := strings.TrimRight(strings.TrimPrefix(cfg.ClientSecret, "\ufeff"), "\r\n")
	switch {
	case cfg.TokenSource != nil && secret != "":
		return nil, errors.New("dsm: set either TokenSource or ClientSecret, not both")
	case cfg.TokenSource != nil:
		c.credentials = sourceCredentials(cfg.TokenSource)
	case cfg.ClientID != "" && secret != "":
		c.credentials = clusterCredentials(c, cfg.ClientID, secret, cfg.Scopes)
	default:
		return nil, errors.New("dsm: set ClientID and ClientSecret, or TokenSource")
	}
	return c, nil
}

// Token returns the bearer token that the client sends, for requests that are
// made some other way than by [Client.Do].
func (c *Client) Token(ctx context.Context) (*oauth2.Token, error) {
	token, err := c.credentials.token(ctx)
	if err != nil {
		return nil, fmt.Errorf("getting an API token: %w", err)
	}
	return token, nil
}

// httpClient returns a client that follows no redirect: nodes send none, and
// following one could turn a write into a GET that succeeds.
func httpClient(given *http.Client) *http.Client {
	var c http.Client
	if given != nil {
		c = *given
	} else {
		c.Transport = &http.Transport{
			Proxy:                 http.ProxyFromEnvironment,
			DialContext:           (&net.Dialer{Timeout: 3 * time.Second}).DialContext,
			TLSHandshakeTimeout:   5 * time.Second,
			ExpectContinueTimeout: 2 * time.Second,
			IdleConnTimeout:       50 * time.Second,
			MaxIdleConnsPerHost:   256,
			ForceAttemptHTTP2:     true,
			HTTP2:                 &http.HTTP2Config{SendPingTimeout: 15 * time.Second},
		}
	}
	c.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &c
}

package auth

import (
	"context"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// Errors of Login.
var (
	ErrBadClient = errors.New("unknown client or wrong secret")
	ErrThrottled = errors.New("too many wrong secrets from this address; try again shortly")
)

// strongSecretLength is the length from which a secret is taken to be beyond
// guessing. A client that presents such a secret, and is right, skips the brake.
const strongSecretLength = 32

// maxJoinedID bounds the search for an id in SplitCredentials. No client's is as long.
const maxJoinedID = 2 << 10

// Credentials are a local client's id and secret as they were presented.
type Credentials struct {
	ID, Secret string
	// Basic says that they came in a Basic header. OAuth clients form-encode
	// both parts there and curl does not, so either is accepted.
	Basic bool
	// RemoteAddr is the host:port that they came from.
	RemoteAddr string
}

type localClient struct {
	Principal
	secrets []digest // the hashes of its secret and then of the extra ones
}

func localClients(cfg *config.Config) map[string]*localClient {
	clients := make(map[string]*localClient)
	for realm, r := range cfg.Realms {
		for _, c := range r.Clients {
			var secrets []digest
			for _, text := range append([]string{c.SecretSHA256}, c.ExtraSHA256...) {
				if hash, err := hex.DecodeString(text); err == nil && len(hash) == len(digest{}) {
					secrets = append(secrets, digest(hash))
				}
			}
			if len(secrets) == 0 {
				continue // package config lets none such through
			}
			clients[c.ID] = &localClient{secrets: secrets, Principal: Principal{
				Realm: realm, ClientID: c.ID, Caller: c.ID,
				Scopes: ParseScopes(c.Scopes...), Policies: c.Policies, Audiences: c.Audiences,
				Cookie: c.Cookie, TokenAudiences: c.TokenAudiences,
			}}
		}
	}
	return clients
}

// Login checks a local client's secret. After a run of wrong secrets for that
// client from that address, it blocks for up to maxBrakeWait.
func (a *Authenticator) Login(ctx context.Context, c Credentials) (Principal, error) {
	client, secret := a.view().match(c)
	right := secret != ""
	if len(secret) >= strongSecretLength {
		return client.knownBy(secret), nil
	}
	who := guesser{network: networkOf(c.RemoteAddr)}
	if client != nil {
		who.client = client.ClientID
	}
	delay, admitted := a.brake.turn(who, right, time.Now())
	if !admitted {
		return Principal{}, ErrThrottled
	}
	if delay > 0 && !wait.Sleep(ctx, delay) {
		return Principal{}, ErrThrottled
	}
	switch {
	case right:
		return client.knownBy(secret), nil
	case delay > 0:
		return Principal{}, ErrThrottled
	}
	return Principal{}, ErrBadClient
}

// SplitCredentials divides "id:secret". Either part may hold colons, so the id is
// the longest that a client has. The secret plays no part in that choice, which
// would let a guesser round the brake.
func (a *Authenticator) SplitCredentials(joined string) (id, secret string) {
	clients := a.view().clients
	for end := min(len(joined), maxJoinedID); end > 0; {
		if end = strings.LastIndexByte(joined[:end], ':'); end > 0 && clients[joined[:end]] != nil {
			return joined[:end], joined[end+1:]
		}
	}
	return "", joined
}

// Current returns a client that Login has returned as the configuration has it now.
// It reports false if the client is gone, or no longer has the secret that it showed.
func (a *Authenticator) Current(p Principal) (Principal, bool) {
	client := a.view().clients[p.Caller]
	if client == nil || p.secret == nil || !slices.Contains(client.secrets, *p.secret) {
		return Principal{}, false
	}
	current := client.Principal
	current.secret = p.secret
	return current, true
}

// match returns the client that c names, if any, and the secret if c has the right one.
func (v *view) match(c Credentials) (client *localClient, secret string) {
	client = v.clients[c.ID]
	if client.hasSecret(c.Secret) {
		return client, c.Secret
	}
	id, err := url.QueryUnescape(c.ID)
	if !c.Basic || err != nil || v.clients[id] == nil {
		return client, ""
	}
	client = v.clients[id]
	if secret, err = url.QueryUnescape(c.Secret); err != nil || !client.hasSecret(secret) {
		return client, ""
	}
	return client, secret
}

func (c *localClient) hasSecret(secret string) bool {
	hash := digestOf(secret)
	return c != nil && slices.ContainsFunc(c.secrets, func(known digest) bool { return subtle.ConstantTimeCompare(hash[:], known[:]) == 1 })
}

// knownBy is the client as one that has shown the given secret.
func (c *localClient) knownBy(secret string) Principal {
	p := c.Principal
	p.secret = new(digestOf(secret))
	return p
}

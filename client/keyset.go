package client

import (
	"context"
	"crypto/ecdsa"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v4"
)

const (
	keysMaxAge = 5 * time.Minute // so that a withdrawn key stops being trusted
	keysMinAge = time.Second     // so that made-up key ids cause few calls
)

var errUnknownKey = errors.New("the signing key is not among those that the cluster is known to publish")

// A keySet holds the public keys that sign a realm's webhooks.
type keySet struct {
	client *Client
	path   string

	lock    chan struct{} // one that a waiter can give up on
	keys    map[string]*ecdsa.PublicKey
	triedAt instant
}

func newKeySet(client *Client, path string) *keySet {
	return &keySet{client: client, path: path, lock: make(chan struct{}, 1)}
}

func (k *keySet) get(ctx context.Context, id string) (*ecdsa.PublicKey, error) {
	select {
	case k.lock <- struct{}{}:
		defer func() { <-k.lock }()
	case <-ctx.Done():
		return nil, errUnknownKey
	}
	if age := now().since(k.triedAt); age > keysMaxAge || (k.keys[id] == nil && age > keysMinAge) {
		// Whoever posted must not be able to spoil the fetch by hanging up.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
		defer cancel()
		if keys, err := k.fetch(ctx); err == nil {
			k.keys = keys
		}
		k.triedAt = now()
	}
	if key := k.keys[id]; key != nil {
		return key, nil
	}
	return nil, errUnknownKey
}

func (k *keySet) fetch(ctx context.Context) (map[string]*ecdsa.PublicKey, error) {
	r := request{method: http.MethodGet, path: k.path, header: http.Header{"Cache-Control": {"no-cache"}}}
	a, err := k.client.send(ctx, r, "")
	if err != nil {
		return nil, err
	}
	// Keys are decoded one by one, so that a kind unknown to go-jose spoils no other.
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := a.decode(&set); err != nil {
		return nil, err
	}
	keys := map[string]*ecdsa.PublicKey{}
	for _, raw := range set.Keys {
		var jwk jose.JSONWebKey
		if jwk.UnmarshalJSON(raw) != nil {
			continue
		}
		if key, ok := jwk.Key.(*ecdsa.PublicKey); ok {
			keys[jwk.KeyID] = key
		}
	}
	return keys, nil
}

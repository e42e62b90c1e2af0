package auth

import (
	"context"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/sync/singleflight"
)

const (
	keyMaxAge        = 5 * time.Minute
	keyFetchInterval = 2 * time.Second
	keyFetchBurst    = 3
	maxKeys          = 100
	minRSABits       = 2048
)

// keySet is the last good copy of an issuer's keys.
type keySet struct {
	keys    []jose.JSONWebKey
	fetched time.Time
	failed  bool // the latest fetch did, or there has been none
}

// verify checks a token's signature. It waits for the issuer only if none of
// the known keys fits.
func (r *remote) verify(ctx context.Context, t signedToken) error {
	var named, ok bool
	set := r.keys.Load()
	check := func() { named, ok = set.verify(t) }
	if r.signatures.run(ctx, r.issuer, check) != nil {
		return r.unavailable()
	}
	if ok {
		if time.Since(set.fetched) > keyMaxAge {
			r.refreshKeys()
		}
		return nil
	}
	_, err := r.await(ctx, r.refreshKeys())
	tried := set
	if set = r.keys.Load(); set != tried && r.signatures.run(ctx, r.issuer, check) != nil {
		return r.unavailable()
	}
	switch {
	case ok:
		return nil
	case !named && (err != nil || set.failed):
		return r.unavailable()
	}
	return invalid("%w", ErrKey)
}

// verify tries every key that could have signed t: go-jose would try only the
// first with its kid, and ignore the key's own alg. named reports whether the
// set has that kid.
func (s *keySet) verify(t signedToken) (named, ok bool) {
	header := t.Signatures[0].Protected
	for _, key := range s.keys {
		if header.KeyID != "" && key.KeyID != "" && key.KeyID != header.KeyID {
			continue
		}
		named = named || header.KeyID != "" && key.KeyID != ""
		if key.Algorithm != "" && key.Algorithm != header.Algorithm {
			continue
		}
		if _, err := t.Verify(key.Key); err == nil {
			return named, true
		}
	}
	return named, false
}

// refreshKeys fetches the keys, unless that has been done too often lately.
func (r *remote) refreshKeys() <-chan singleflight.Result {
	return r.share("keys", func(ctx context.Context) (claims, error) {
		if !r.fetches.Allow() {
			return nil, nil
		}
		keys, err := r.fetchKeys(ctx)
		next := keySet{keys: keys, fetched: time.Now()}
		if err != nil {
			next = *r.keys.Load()
			next.failed = true
		}
		r.keys.Store(&next)
		return nil, err
	})
}

func (r *remote) fetchKeys(ctx context.Context) (keys []jose.JSONWebKey, err error) {
	url := r.jwksURL
	if url == "" {
		if url, err = r.discover(ctx, "jwks_uri"); err != nil {
			return nil, err
		}
	}
	doc, err := r.get(ctx, url)
	if err != nil {
		return nil, err
	}
	return signingKeys(doc)
}

// signingKeys decodes each key by itself, since go-jose fails a whole set for
// one key of a kind that it does not know (go-jose issue 25).
func signingKeys(doc claims) ([]jose.JSONWebKey, error) {
	var encoded []json.RawMessage
	if json.Unmarshal(doc["keys"], &encoded) != nil || encoded == nil {
		return nil, errors.New("the key set has no array of keys")
	}
	var keys []jose.JSONWebKey
	for _, raw := range encoded {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) != nil || !key.Valid() || !key.IsPublic() || key.Use != "" && key.Use != "sig" {
			continue
		}
		if public, isRSA := key.Key.(*rsa.PublicKey); isRSA && public.N.BitLen() < minRSABits {
			continue
		}
		if keys = append(keys, key); len(keys) == maxKeys {
			break
		}
	}
	return keys, nil
}

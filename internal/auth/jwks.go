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
	// keyWait covers the pause between fetches, and leaves time to answer within 5 s.
	keyWait    = 4500 * time.Millisecond
	maxKeys    = 100
	minRSABits = 2048
)

// errKeyUnconfirmed is an ErrKey that rests on an old copy of the keys. The token names
// one of them, so it is forged unless its issuer has put another key under that name.
var errKeyUnconfirmed = invalid("%w", ErrKey)

// keySet is the last good copy of an issuer's keys.
type keySet struct {
	keys    []jose.JSONWebKey
	digest  digest    // of the keys as they were published
	fetched time.Time // when the fetch that brought it began
}

// verify checks a token's signature. If none of the known keys fits, it waits for
// a fetch that begins after the token came: an earlier one may have missed its key.
func (r *remote) verify(ctx context.Context, t signedToken) error {
	var named, ok bool
	arrived, set := time.Now(), r.keys.Load()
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
	waiting, cancel := context.WithTimeout(ctx, keyWait)
	defer cancel()
	for !ok && set.fetched.Before(arrived) {
		if r.keys.Load() == set {
			if _, err := r.await(waiting, r.refreshKeys()); err != nil && named {
				return errKeyUnconfirmed
			} else if err != nil {
				return err
			}
		}
		tried := set
		if set = r.keys.Load(); !set.sameKeys(tried) && r.signatures.run(ctx, r.issuer, check) != nil {
			return r.unavailable()
		}
	}
	if !ok {
		return invalid("%w", ErrKey)
	}
	return nil
}

// sameKeys spares a forgery its second check, unless the issuer's keys have changed.
func (s *keySet) sameKeys(other *keySet) bool { return s.digest == other.digest }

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

// refreshKeys fetches the keys as soon as the limit on fetches allows, or joins such a fetch.
func (r *remote) refreshKeys() <-chan singleflight.Result {
	return r.calls.DoChan("keys", func() (any, error) {
		if err := r.fetches.Wait(r.lifetime); err != nil {
			return nil, err
		}
		return r.attempt(func(ctx context.Context) (claims, error) { return nil, r.fetchKeys(ctx) })
	})
}

func (r *remote) fetchKeys(ctx context.Context) (err error) {
	url, began := r.jwksURL, time.Now()
	if url == "" {
		if url, err = r.discover(ctx, "jwks_uri", "jwks_url"); err != nil {
			return err
		}
	}
	doc, err := r.get(ctx, url)
	if err != nil {
		return err
	}
	keys, err := signingKeys(doc)
	if err == nil {
		r.keys.Store(&keySet{keys: keys, digest: digestOf(string(doc["keys"])), fetched: began})
	}
	return err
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

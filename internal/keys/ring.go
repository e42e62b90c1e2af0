package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/dsm-cluster/dsm/fsm"
)

// The algorithms for which each realm has a key.
const (
	ES256 = jose.ES256
	RS256 = jose.RS256
)

const (
	ringFormat = 1
	rsaBits    = 2048

	// keepReplaced is how long a key stays published after its successor took
	// over. Events are signed when they are sent, not when they are queued, so
	// what needs a key longest is an access token, which lasts an hour at most.
	keepReplaced = 70 * time.Minute
)

func algorithms() []jose.SignatureAlgorithm { return []jose.SignatureAlgorithm{ES256, RS256} }

// ring is a realm's keys as the state machine stores them, oldest first.
type ring struct {
	Format int   `json:"format"`
	Keys   []key `json:"keys"`
	// Store is the secret of the realm's store, sealed. Only a cluster of format 2 has one.
	Store []byte `json:"store,omitempty"`
}

type key struct {
	ID        string                  `json:"kid"`
	Algorithm jose.SignatureAlgorithm `json:"alg"`
	SignsFrom fsm.Time                `json:"signs_from"`
	Public    []byte                  `json:"public"` // PKIX
	Sealed    []byte                  `json:"sealed"` // PKCS #8, sealed
}

// decodeRing reads a stored ring. The empty string is a ring without keys.
func decodeRing(data string) (ring, error) {
	var r ring
	if data == "" {
		return r, nil
	}
	if err := json.Unmarshal([]byte(data), &r); err != nil {
		return ring{}, fmt.Errorf("decode key ring: %w", err)
	}
	if r.Format != ringFormat {
		return ring{}, fmt.Errorf("the key ring has format %d, and this version reads format %d", r.Format, ringFormat)
	}
	return r, nil
}

func (r ring) encode() (string, error) {
	r.Format = ringFormat
	data, err := json.Marshal(r)
	return string(data), err
}

// signing returns the index of the key that signs at now, or -1. The oldest key
// signs even before its time, as nodes' estimates of the time differ slightly.
func (r ring) signing(alg jose.SignatureAlgorithm, now fsm.Time) int {
	found := -1
	for i, k := range r.Keys {
		if k.Algorithm == alg && (found < 0 || k.SignsFrom <= now) {
			found = i
		}
	}
	return found
}

// upcoming returns the index of a key that is published but does not sign yet, or -1.
func (r ring) upcoming(alg jose.SignatureAlgorithm, now fsm.Time) int {
	for i := r.signing(alg, now) + 1; i < len(r.Keys); i++ {
		if r.Keys[i].Algorithm == alg {
			return i
		}
	}
	return -1
}

// prune drops the keys that nothing can need any more.
func (r *ring) prune(now fsm.Time) {
	before, longAgo := ring{Keys: slices.Clone(r.Keys)}, now.Add(-fsm.DurationOf(keepReplaced))
	r.Keys = r.Keys[:0]
	for i, k := range before.Keys {
		if i >= before.signing(k.Algorithm, longAgo) {
			r.Keys = append(r.Keys, k)
		}
	}
}

// generate makes a key for a realm. An RSA key takes a good part of a second.
func generate(sealer Sealer, realm string, alg jose.SignatureAlgorithm) (key, error) {
	var private crypto.Signer
	var err error
	if alg == RS256 {
		private, err = rsa.GenerateKey(rand.Reader, rsaBits)
	} else {
		private, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	}
	if err != nil {
		return key{}, fmt.Errorf("generate %s key: %w", alg, err)
	}
	k := key{Algorithm: alg}
	if k.ID, err = thumbprint(private.Public()); err != nil {
		return key{}, err
	}
	if k.Public, err = x509.MarshalPKIXPublicKey(private.Public()); err != nil {
		return key{}, err
	}
	plain, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return key{}, err
	}
	k.Sealed = sealer.Seal(plain, k.label(realm))
	return k, nil
}

func (k key) label(realm string) string { return "signing key\x00" + realm + "\x00" + k.ID }

func (k key) open(sealer Sealer, realm string) (crypto.PrivateKey, error) {
	plain, err := sealer.Open(k.Sealed, k.label(realm))
	if err != nil {
		return nil, fmt.Errorf("signing key %s of realm %s: %w", k.ID, realm, err)
	}
	return x509.ParsePKCS8PrivateKey(plain)
}

// thumbprint names a key as RFC 7638 does.
func thumbprint(public crypto.PublicKey) (string, error) {
	sum, err := (&jose.JSONWebKey{Key: public}).Thumbprint(crypto.SHA256)
	return base64.RawURLEncoding.EncodeToString(sum), err
}

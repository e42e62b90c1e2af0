package keys

import (
	"crypto/aes"
	"crypto/cipher"
	"errors"

	"github.com/dsm-cluster/dsm/internal/secret"
)

// ErrSealed means that none of the node's secrets opens a sealed value.
var ErrSealed = errors.New("sealed under a cluster secret that this node lacks; add that secret to cluster.extra_secrets")

// A Sealer encrypts what must not be readable in the log, a snapshot or a
// backup. Each value is bound to a label, so that it cannot be moved elsewhere.
type Sealer struct {
	ciphers []cipher.AEAD // the first seals
}

// NewSealer returns a Sealer for a ring of at least one secret.
func NewSealer(secrets secret.Ring) Sealer {
	var s Sealer
	for _, key := range secrets.Keys(secret.Sealing) {
		block, err := aes.NewCipher(key)
		if err != nil {
			panic(err) // only for a key of the wrong length
		}
		gcm, err := cipher.NewGCMWithRandomNonce(block)
		if err != nil {
			panic(err) // only for a cipher other than AES
		}
		s.ciphers = append(s.ciphers, gcm)
	}
	return s
}

// Seal encrypts plain under the current secret.
func (s Sealer) Seal(plain []byte, label string) []byte {
	return s.ciphers[0].Seal(nil, nil, plain, []byte(label))
}

// Open decrypts a value sealed under any of the secrets.
func (s Sealer) Open(sealed []byte, label string) ([]byte, error) {
	for _, c := range s.ciphers {
		if plain, err := c.Open(nil, nil, sealed, []byte(label)); err == nil {
			return plain, nil
		}
	}
	return nil, ErrSealed
}

// Reseal moves a value from one of the extra secrets to the current one. Any
// other value comes back as it is, with moved false.
func (s Sealer) Reseal(sealed []byte, label string) (resealed []byte, moved bool) {
	plain, err := Sealer{s.ciphers[1:]}.Open(sealed, label)
	if err != nil {
		return sealed, false
	}
	if _, err := s.ciphers[0].Open(nil, nil, sealed, []byte(label)); err == nil {
		return sealed, false // the current secret is listed among the extra ones too
	}
	return s.Seal(plain, label), true
}

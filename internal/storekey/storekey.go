// Package storekey keeps the store's contents from whoever reads a disk, a backup or
// the log. With one secret for each realm it hashes keys, seals values, and makes
// and finds links. What it produces is stored, so none of it may ever change.
package storekey

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"errors"
	"hash"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
)

const (
	// SecretBytes is the length of a realm's secret.
	SecretBytes = 32
	// NonceBytes is how much of a sealed value is random, and so tells it from any other.
	// A key is never rotated, and GCM's usual 12 bytes would serve only 2^32 writes.
	NonceBytes = 16
	// Overhead is what sealing adds to a value.
	Overhead = NonceBytes + 16
)

// A Key is one realm's. It is safe for concurrent use.
type Key struct {
	names, tags   []byte
	values, links cipher.AEAD
	linkText      *base32.Encoding
}

// New derives a Key from a realm's secret.
func New(secret []byte) *Key {
	derive := func(purpose string) []byte { return must(hkdf.Expand(sha256.New, secret, purpose, 32)) }
	aead := func(purpose string) cipher.AEAD {
		return must(cipher.NewGCMWithNonceSize(must(aes.NewCipher(derive(purpose))), NonceBytes))
	}
	return &Key{
		names: derive("names"), tags: derive("tags"), values: aead("values"), links: aead("links"),
		linkText: base32.NewEncoding(alphabet).WithPadding(base32.NoPadding),
	}
}

// must is for the calls above, which fail only for sizes other than those given.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Names hashes the keys of one client and database. It is for one goroutine at a time.
type Names struct {
	mac hash.Hash
	sum []byte
}

// Names returns the hash under which no other client or database finds the same keys.
func (k *Key) Names(client string, database int) Names {
	owner := hmac.New(sha256.New, k.names)
	owner.Write(append(binary.BigEndian.AppendUint64(nil, uint64(database)), client...))
	sum := owner.Sum(nil)
	return Names{mac: hmac.New(sha256.New, sum), sum: sum}
}

// Of returns what the state machine knows a key by.
func (n *Names) Of(key []byte) fsm.ValueKey {
	n.mac.Reset()
	n.mac.Write(key)
	n.sum = n.mac.Sum(n.sum[:0])
	return fsm.ValueKey(n.sum)
}

// Seal encrypts a value, so that it opens under this name alone.
func (k *Key) Seal(name *fsm.ValueKey, value []byte) []byte { return seal(k.values, value, name[:]) }

// Open appends a sealed value's bytes to buf.
func (k *Key) Open(buf []byte, name *fsm.ValueKey, sealed []byte) ([]byte, error) {
	if len(sealed) < Overhead {
		return nil, errors.New("a sealed value is too short")
	}
	return k.values.Open(slices.Grow(buf, len(sealed)-Overhead), sealed[:NonceBytes], sealed[NonceBytes:], name[:])
}

func seal(aead cipher.AEAD, plain, boundTo []byte) []byte {
	nonce := make([]byte, NonceBytes, len(plain)+Overhead)
	_, _ = rand.Read(nonce) // never fails
	return aead.Seal(nonce, nonce, plain, boundTo)
}

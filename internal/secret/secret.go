// Package secret derives every key that a cluster needs from its one secret.
package secret

import (
	"crypto/hkdf"
	"crypto/sha256"
)

// Purpose separates the keys derived from one secret. The values are part of
// the stored and wire formats.
type Purpose string

// The purposes in use.
const (
	Gossip      Purpose = "gossip"
	PeerTLS     Purpose = "peer tls"
	Fingerprint Purpose = "fingerprint"
	APITokens   Purpose = "api tokens"
	Sealing     Purpose = "sealing"
	Browser     Purpose = "browser handles"
)

// Ring is the cluster secret followed by any others that are accepted while it
// is being rotated. Only the first is used to sign, seal or encrypt.
type Ring []string

// Keys returns one 32-byte key per secret, in the ring's order.
func (r Ring) Keys(p Purpose) [][]byte {
	keys := make([][]byte, len(r))
	for i, s := range r {
		key, err := hkdf.Key(sha256.New, []byte(s), []byte("dsm"), string(p), sha256.Size)
		if err != nil {
			panic(err) // only for a length that SHA-256 cannot yield
		}
		keys[i] = key
	}
	return keys
}

// String keeps the secrets out of logs.
func (Ring) String() string { return "[redacted]" }

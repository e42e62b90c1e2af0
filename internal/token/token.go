// Package token makes and reads the opaque tokens that users hold: session
// tokens and single-use tickets.
//
// A token is "dsm_", a letter for its kind, a digit for its hash algorithm,
// "_", and in base64url: a family, a secret and a checksum. The family finds
// the session and lasts through refreshes, while the secret changes with each.
// So a known family with another secret is an older token, whichever one, and
// a session needs constant memory to notice reuse. Only digests are stored.
// Since a token names its algorithm, changing tokens.hash breaks no live one.
package token

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha3"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
	"strings"

	"github.com/dsm-cluster/dsm/internal/config"
)

// Kind is what a token is for. The values are part of the format.
type Kind byte

// The kinds.
const (
	Session Kind = 's'
	Ticket  Kind = 't'
)

// algorithm is a hash function. The values are part of the format.
type algorithm byte

const (
	sha2256    algorithm = '1'
	sha2512256 algorithm = '2'
	sha3256    algorithm = '3'
)

const (
	prefix     = "dsm_"
	headerSize = len(prefix) + 3
	familySize = 18
	bodySize   = familySize + sha256.Size // family and secret
	rawSize    = bodySize + crc32.Size
	textSize   = headerSize + rawSize/3*4
)

// Token is a credential. It prints as "[redacted]"; Reveal gives its text.
type Token struct {
	kind Kind
	alg  algorithm
	raw  [rawSize]byte
}

// New draws a token that is stored under hash, a value of tokens.hash.
func New(kind Kind, hash string) Token {
	t := Token{kind: kind, alg: algorithmOf(hash)}
	rand.Read(t.raw[:bodySize])
	return t.sealed()
}

func algorithmOf(hash string) algorithm {
	switch hash {
	case config.HashSHA512_256:
		return sha2512256
	case config.HashSHA3_256:
		return sha3256
	}
	return sha2256
}

func (a algorithm) known() bool { return a >= sha2256 && a <= sha3256 }

// Parse reads a token of the given kind. It does not test the checksum.
func Parse(kind Kind, text string) (t Token, ok bool) {
	if len(text) != textSize || !strings.HasPrefix(text, prefix) {
		return Token{}, false
	}
	header := text[len(prefix):headerSize]
	t.kind, t.alg = Kind(header[0]), algorithm(header[1])
	if t.kind != kind || !t.alg.known() || header[2] != '_' {
		return Token{}, false
	}
	var encoded [textSize - headerSize]byte
	copy(encoded[:], text[headerSize:])
	if n, err := base64.RawURLEncoding.Decode(t.raw[:], encoded[:]); err != nil || n != rawSize {
		return Token{}, false
	}
	return t, true
}

// Reveal returns the text that the token's holder keeps.
func (t Token) Reveal() string {
	text := append(make([]byte, 0, textSize), prefix...)
	text = append(text, byte(t.kind), byte(t.alg), '_')
	return string(base64.RawURLEncoding.AppendEncode(text, t.raw[:]))
}

func (Token) String() string { return "[redacted]" }

// GoString keeps the token out of %#v.
func (t Token) GoString() string { return t.String() }

// Intact reports whether the checksum is right. It tells a token that was damaged
// on its way from an older one, whose use would be taken for theft.
func (t Token) Intact() bool { return t == t.sealed() }

func (t Token) sealed() Token {
	binary.BigEndian.PutUint32(t.raw[bodySize:], crc32.ChecksumIEEE(t.raw[:bodySize]))
	return t
}

// Family is the digest that all of a session's tokens share.
func (t Token) Family() [32]byte { return t.alg.sum(t.raw[:familySize]) }

// Digest identifies this one token.
func (t Token) Digest() [32]byte { return t.alg.sum(t.raw[:]) }

func (a algorithm) sum(data []byte) [32]byte {
	switch a {
	case sha2512256:
		return sha512.Sum512_256(data)
	case sha3256:
		return sha3.Sum256(data)
	default:
		return sha256.Sum256(data)
	}
}

// Attempt is a digest of t with a caller's idempotency key.
func (t Token) Attempt(idempotencyKey string) [32]byte {
	mac := hmac.New(sha256.New, t.raw[:])
	mac.Write([]byte(idempotencyKey))
	return [32]byte(mac.Sum(nil))
}

// NewID draws an id of 128 bits. It is in hex, which is safe in a path, in a
// command's arguments and in a column that ignores case.
func NewID() string {
	var id [16]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

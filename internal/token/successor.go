package token

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"

	"github.com/dsm-cluster/dsm/internal/secret"
)

const successorPurpose secret.Purpose = "token successors"

// A recipe is a version, a salt, and the start of the successor's digest,
// which tells under which of the cluster's secrets it was made. Supersede's has
// the new token's algorithm in place of the version.
const (
	recipeVersion = 1
	saltEnd       = 1 + 32
	recipeSize    = saltEnd + 8
)

// Rotate draws the token that replaces t, and a recipe to be stored. Making
// the successor again takes the recipe, t and the cluster secret together.
func (t Token) Rotate(secrets secret.Ring) (next Token, recipe string) {
	return t.draw(secrets, recipeVersion)
}

// Supersede is Rotate for the first token of a session that replaces t's. That token
// has a family of its own, and is stored under hash as in New.
func (t Token) Supersede(secrets secret.Ring, hash string) (next Token, recipe string) {
	return t.draw(secrets, byte(algorithmOf(hash)))
}

func (t Token) draw(secrets secret.Ring, version byte) (next Token, recipe string) {
	b := make([]byte, saltEnd, recipeSize)
	b[0] = version
	rand.Read(b[1:])
	next = t.successor(secrets[:1].Keys(successorPurpose)[0], b)
	digest := next.Digest()
	return next, string(append(b, digest[:recipeSize-saltEnd]...))
}

// Replay returns the successor that Rotate or Supersede gave with this recipe. It fails
// if that was for another token, or under a secret that is not in the ring.
func (t Token) Replay(secrets secret.Ring, recipe string) (next Token, ok bool) {
	if len(recipe) != recipeSize || recipe[0] != recipeVersion && !algorithm(recipe[0]).known() {
		return Token{}, false
	}
	for _, key := range secrets.Keys(successorPurpose) {
		next = t.successor(key, []byte(recipe[:saltEnd]))
		if digest := next.Digest(); string(digest[:recipeSize-saltEnd]) == recipe[saltEnd:] {
			return next, true
		}
	}
	return Token{}, false
}

func (t Token) successor(key, salt []byte) Token {
	hash, changed := sha256.New, t.raw[familySize:bodySize]
	if salt[0] != recipeVersion {
		hash, changed, t.alg = sha512.New, t.raw[:bodySize], algorithm(salt[0])
	}
	mac := hmac.New(hash, key)
	mac.Write(t.raw[:])
	mac.Write(salt)
	copy(changed, mac.Sum(nil))
	return t.sealed()
}

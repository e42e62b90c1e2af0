package token

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"

	"github.com/dsm-cluster/dsm/internal/secret"
)

const successorPurpose secret.Purpose = "token successors"

// A recipe is a version, a salt, and the start of the successor's digest,
// which tells under which of the cluster's secrets it was made.
const (
	recipeVersion = 1
	saltEnd       = 1 + 32
	recipeSize    = saltEnd + 8
)

// Rotate draws the token that replaces t, and a recipe to be stored. Making
// the successor again takes the recipe, t and the cluster secret together.
func (t Token) Rotate(secrets secret.Ring) (next Token, recipe string) {
	b := make([]byte, saltEnd, recipeSize)
	b[0] = recipeVersion
	rand.Read(b[1:])
	next = t.successor(secrets[:1].Keys(successorPurpose)[0], b)
	digest := next.Digest()
	return next, string(append(b, digest[:recipeSize-saltEnd]...))
}

// Replay returns the successor that Rotate gave with this recipe. It fails if
// that was for another token, or under a secret that is not in the ring.
func (t Token) Replay(secrets secret.Ring, recipe string) (next Token, ok bool) {
	if len(recipe) != recipeSize || recipe[0] != recipeVersion {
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
	mac := hmac.New(sha256.New, key)
	mac.Write(t.raw[:])
	mac.Write(salt)
	copy(t.raw[familySize:bodySize], mac.Sum(nil))
	return t.sealed()
}

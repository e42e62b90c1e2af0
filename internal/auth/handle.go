package auth

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/json"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/secret"
)

const handleVersion = 1

// Handle lets the pages of one origin learn whether one session lives, and
// nothing else. Sealed, it hides even the session's id.
type Handle struct {
	Realm string `json:"r"`
	ID    string `json:"i"`
	// CreatedAt keeps the handle from serving a later session with the same id.
	CreatedAt fsm.Time `json:"t"`
	ClientID  string   `json:"c"`
	Origin    string   `json:"o"`
}

// Seal returns the handle in base64url: a version byte, and then its JSON
// under AES-GCM.
func (h Handle) Seal(secrets secret.Ring) string {
	plain, _ := json.Marshal(h) // strings and a number always encode
	sealed := handleCipher(secrets.Keys(secret.Browser)[0]).Seal([]byte{handleVersion}, nil, plain, []byte{handleVersion})
	return base64.RawURLEncoding.EncodeToString(sealed)
}

// OpenHandle reads a handle that was sealed under any of the secrets.
func OpenHandle(secrets secret.Ring, text string) (h Handle, ok bool) {
	sealed, err := base64.RawURLEncoding.Strict().DecodeString(text)
	if err != nil || len(sealed) == 0 || sealed[0] != handleVersion {
		return Handle{}, false
	}
	for _, key := range secrets.Keys(secret.Browser) {
		if plain, err := handleCipher(key).Open(nil, nil, sealed[1:], sealed[:1]); err == nil {
			err = json.Unmarshal(plain, &h)
			return h, err == nil
		}
	}
	return Handle{}, false
}

func handleCipher(key []byte) cipher.AEAD {
	block, err := aes.NewCipher(key)
	if err != nil {
		panic(err) // package secret makes keys of a right length
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic(err) // only for a block cipher other than AES
	}
	return aead
}

package client

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"strings"
	"time"
)

// A sealed value is the URL-safe base64 of a version byte, and then:
//
//	version 1: the guarantee, and an HMAC-SHA256 of all before it
//	version 2: a salt, and the guarantee and its owner under AES-256-GCM
//
// A guarantee is its date, expiry, mandatory expiry and inactivity window, each in
// milliseconds as a big-endian int64; then the epoch, a zero byte and the id. The top two
// bits of the window hold the bindState. The first release wrote zero there, and does not
// see them, since they overflow when it multiplies the window into nanoseconds.
//
// An owner is its token, subject, scopes (separated by spaces), bind_device and the
// digest of its device, each after a zero byte.
const (
	signedSeal    = 1
	encryptedSeal = 2

	signingContext    = "dsm sealed session\x00"
	encryptionContext = "dsm sealed identity\x00"

	guaranteeHeader = 4 * 8
	bindStateShift  = 62
	saltSize        = 16
	minSealKey      = 32
)

// sealKeys are the keys of CacheConfig.SealKeys.
type sealKeys [][]byte

func newSealKeys(given [][]byte) (sealKeys, error) {
	var keys sealKeys
	for i, key := range given {
		if len(key) < minSealKey {
			return nil, fmt.Errorf("dsm: SealKeys[%d] has %d bytes, and needs at least %d", i, len(key), minSealKey)
		}
		keys = append(keys, bytes.Clone(key))
	}
	return keys, nil
}

// seal uses version 1 wherever it can, since every release reads that.
func (k sealKeys) seal(s seal) string {
	if s.owner == nil {
		b := s.appendTo([]byte{signedSeal})
		return base64.RawURLEncoding.EncodeToString(append(b, keyedHash(k[0], signingContext, b)...))
	}
	salt := make([]byte, saltSize)
	rand.Read(salt)
	return k.encrypt(s, salt)
}

func (k sealKeys) encrypt(s seal, salt []byte) string {
	o := s.owner
	plain := append(s.appendTo(nil), strings.Join([]string{"", o.token, o.subject, strings.Join(o.scopes, " "), o.bindDevice, o.device}, "\x00")...)
	head := append([]byte{encryptedSeal}, salt...)
	aead, nonce := cipherFor(k[0], head)
	return base64.RawURLEncoding.EncodeToString(aead.Seal(head, nonce, plain, nil))
}

// open returns what an authentic value holds, and the index of its key.
func (k sealKeys) open(sealed string) (s seal, key int, ok bool) {
	if len(sealed) > maxCookieBytes {
		return s, 0, false
	}
	b, err := base64.RawURLEncoding.Strict().DecodeString(sealed)
	if err != nil || len(b) < 1+guaranteeHeader+sha256.Size {
		return s, 0, false
	}
	for i, key := range k {
		switch b[0] {
		case signedSeal:
			s, ok = verify(key, b)
		case encryptedSeal:
			s, ok = decrypt(key, b)
		}
		if ok {
			return s, i, true
		}
	}
	return seal{}, 0, false
}

func verify(key, b []byte) (seal, bool) {
	b, tag := b[:len(b)-sha256.Size], b[len(b)-sha256.Size:]
	if !hmac.Equal(tag, keyedHash(key, signingContext, b)) {
		return seal{}, false
	}
	g, _, ok := parseGuarantee(b[1:], 0)
	return seal{guarantee: g}, ok
}

func decrypt(key, b []byte) (seal, bool) {
	aead, nonce := cipherFor(key, b[:1+saltSize])
	plain, err := aead.Open(nil, nonce, b[1+saltSize:], nil)
	if err != nil {
		return seal{}, false
	}
	g, more, ok := parseGuarantee(plain, 5)
	if !ok {
		return seal{}, false
	}
	scopes := strings.FieldsFunc(more[2], func(r rune) bool { return r == ' ' })
	return seal{g, &owner{token: more[0], subject: more[1], scopes: scopes, bindDevice: more[3], device: more[4]}}, true
}

// cipherFor derives a key for one seal from its version and salt. The nonce can then
// be fixed, and a key does not wear out as it would after 2^32 random nonces.
func cipherFor(key, head []byte) (aead cipher.AEAD, nonce []byte) {
	block, err := aes.NewCipher(keyedHash(key, encryptionContext, head))
	if err == nil {
		aead, err = cipher.NewGCM(block)
	}
	if err != nil {
		panic(err) // the key always has 32 bytes
	}
	return aead, make([]byte, aead.NonceSize())
}

func keyedHash(key []byte, context string, content []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(context))
	mac.Write(content)
	return mac.Sum(nil)
}

func (g guarantee) appendTo(b []byte) []byte {
	for _, t := range []time.Time{g.date, g.Expires, g.MandatoryExpiry} {
		b = binary.BigEndian.AppendUint64(b, uint64(t.UnixMilli()))
	}
	b = binary.BigEndian.AppendUint64(b, uint64(g.InactivityWindow.Milliseconds())|uint64(g.state)<<bindStateShift)
	return append(b, g.epoch+"\x00"+g.id...)
}

// parseGuarantee reverses appendTo, and also returns the n fields that follow.
func parseGuarantee(b []byte, n int) (g guarantee, more []string, ok bool) {
	if len(b) < guaranteeHeader {
		return g, nil, false
	}
	texts := strings.SplitN(string(b[guaranteeHeader:]), "\x00", 2+n)
	if len(texts) != 2+n {
		return g, nil, false
	}
	word := func(i int) uint64 { return binary.BigEndian.Uint64(b[8*i:]) }
	at := func(i int) time.Time { return time.UnixMilli(int64(word(i))) }
	g.date, g.Expires, g.MandatoryExpiry = at(0), at(1), at(2)
	g.InactivityWindow, g.state = time.Duration(word(3)&(1<<bindStateShift-1))*time.Millisecond, bindState(word(3)>>bindStateShift)
	g.epoch, g.id = texts[0], texts[1]
	return g, texts[2:], true
}

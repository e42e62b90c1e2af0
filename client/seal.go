package client

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"
)

// A sealed value is the URL-safe base64 of: a version byte; the guarantee's
// date, expiry, mandatory expiry and inactivity window, each in milliseconds as
// a big-endian int64; the epoch, a zero byte and the id; and an HMAC-SHA256.
const (
	sealVersion  = 1
	sealContext  = "dsm sealed session\x00"
	sealHeader   = 1 + 4*8
	maxSealBytes = 1024
	minSealKey   = 32
)

var errNoSealKeys = errors.New("dsm: CacheConfig.SealKeys is empty")

// A guarantee says that a session was valid at date, and does not expire before
// Expires. Without an epoch it only names the session.
type guarantee struct {
	id    string
	epoch string
	date  time.Time
	Period
}

// Seal checks a session, and returns what is known of it as a value for a
// cookie. Any replica with the same SealKeys can then admit the session without
// a call, yet refuses it once it is revoked. The value is a credential. It cannot
// be altered, but it does not hide the id.
func (c *Cache) Seal(ctx context.Context, id string) (string, error) {
	if len(c.sealKeys) == 0 {
		return "", errNoSealKeys
	}
	if err := c.Check(ctx, id); err != nil {
		return "", err
	}
	return c.sealKeys.seal(c.ledger.guarantee(id)), nil
}

// Open returns the id in a sealed value if the session is valid. It fails like
// [Cache.Check], or with [ErrInvalidToken] if the value is not authentic. A value
// whose guarantee has run out still works, at the cost of a call.
func (c *Cache) Open(ctx context.Context, sealed string) (id string, err error) {
	g, err := c.unseal(sealed)
	if err == nil {
		err = c.Check(ctx, g.id)
	}
	if err != nil {
		return "", err
	}
	return g.id, nil
}

// unseal authenticates a value and hands its guarantee to the ledger. The
// session has yet to be checked.
func (c *Cache) unseal(sealed string) (guarantee, error) {
	if len(c.sealKeys) == 0 {
		return guarantee{}, errNoSealKeys
	}
	g, ok := c.sealKeys.open(sealed)
	if !ok {
		return guarantee{}, ErrInvalidToken
	}
	c.ledger.adopt(g, now())
	return g, nil
}

// reseal returns the value that a holder of g should carry from now on. It is
// the same as before unless there is a better guarantee or a newer key.
func (c *Cache) reseal(g guarantee) string {
	known := c.ledger.guarantee(g.id)
	if known.epoch != "" && (known.epoch != g.epoch || known.Expires.After(g.Expires) || known.date.Sub(g.date) > settleTime) {
		g = known
	}
	return c.sealKeys.seal(g)
}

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

func (k sealKeys) seal(g guarantee) string {
	b := []byte{sealVersion}
	for _, ms := range []int64{
		g.date.UnixMilli(), g.Expires.UnixMilli(), g.MandatoryExpiry.UnixMilli(), g.InactivityWindow.Milliseconds(),
	} {
		b = binary.BigEndian.AppendUint64(b, uint64(ms))
	}
	b = append(b, g.epoch+"\x00"+g.id...)
	return base64.RawURLEncoding.EncodeToString(append(b, sealTag(k[0], b)...))
}

func (k sealKeys) open(sealed string) (g guarantee, ok bool) {
	if len(sealed) > maxSealBytes {
		return g, false
	}
	b, err := base64.RawURLEncoding.Strict().DecodeString(sealed)
	if err != nil || len(b) < sealHeader+sha256.Size || b[0] != sealVersion {
		return g, false
	}
	b, tag := b[:len(b)-sha256.Size], b[len(b)-sha256.Size:]
	for _, key := range k {
		if !hmac.Equal(tag, sealTag(key, b)) {
			continue
		}
		field := func(i int) int64 { return int64(binary.BigEndian.Uint64(b[1+8*i:])) }
		g.date, g.Expires, g.MandatoryExpiry = time.UnixMilli(field(0)), time.UnixMilli(field(1)), time.UnixMilli(field(2))
		g.InactivityWindow = time.Duration(field(3)) * time.Millisecond
		g.epoch, g.id, ok = strings.Cut(string(b[sealHeader:]), "\x00")
		return g, ok
	}
	return g, false
}

func sealTag(key, content []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(sealContext))
	mac.Write(content)
	return mac.Sum(nil)
}

package auth

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"slices"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/internal/config"
)

// An API token is apiTokenPrefix and then, in base64url:
//
//	version (1) | expiry in Unix ms (8) | scopes (2) | nonce (8) | client id | MAC (32)
//
// The MAC also covers the client's realm and the hash of the secret that the token
// was fetched with. So it lasts while the client has that secret, as its main or as
// an extra one, and a leaked secret leaves no token behind when it is dropped.
const (
	ownTokenPrefix  = "dsm_" // of every opaque token that the cluster issues
	apiTokenPrefix  = ownTokenPrefix + "api_"
	apiTokenVersion = 1
	apiTokenHeader  = 1 + 8 + 2 + 8
)

// Issue returns an API token for a client that Login has returned, and its
// lifetime. The token carries p.Scopes, which the caller may have narrowed.
func (a *Authenticator) Issue(p Principal) (token string, ttl time.Duration, err error) {
	v := a.view()
	client := v.clients[p.Caller]
	if client == nil {
		return "", 0, ErrBadClient
	}
	ttl = v.config.Tokens.APITTL.Std()
	b := []byte{apiTokenVersion}
	b = binary.BigEndian.AppendUint64(b, uint64(a.now().Add(ttl).UnixMilli()))
	b = binary.BigEndian.AppendUint16(b, uint16(p.Scopes))
	b = append(b, make([]byte, 8)...)
	rand.Read(b[len(b)-8:])
	b = append(b, client.ClientID...)
	b = append(b, client.mac(v.keys[0], *cmp.Or(p.secret, &client.secrets[0]), b)...)
	return apiTokenPrefix + base64.RawURLEncoding.EncodeToString(b), ttl, nil
}

func (v *view) checkAPIToken(token string, now moment) tokenResult {
	b, err := base64.RawURLEncoding.Strict().DecodeString(strings.TrimPrefix(token, apiTokenPrefix))
	if err != nil || len(b) <= apiTokenHeader+sha256.Size || b[0] != apiTokenVersion {
		return tokenResult{err: invalid("it is malformed or cut short")}
	}
	body, mac := b[:len(b)-sha256.Size], b[len(b)-sha256.Size:]
	client := v.clients[string(body[apiTokenHeader:])]
	signedBy := func(key []byte) bool {
		return slices.ContainsFunc(client.secrets, func(secret digest) bool { return hmac.Equal(mac, client.mac(key, secret, body)) })
	}
	if client == nil || !slices.ContainsFunc(v.keys, signedBy) {
		return tokenResult{err: invalid("this cluster did not issue it, or its client has changed since; get a new one")}
	}
	expiry := time.UnixMilli(int64(binary.BigEndian.Uint64(body[1:])))
	if !now.Before(expiry) {
		return tokenResult{err: now.refuse("it has expired; get a new one")}
	}
	// The bound is not this node's api_ttl, which may be shorter than the issuing node's was.
	if expiry.After(now.Add(config.MaxAPITTL + clockSkew)) {
		return tokenResult{err: now.refuse("it outlasts any tokens.api_ttl, as if issued by a wrong clock; get a new one")}
	}
	p := client.Principal
	p.Scopes &= Scope(binary.BigEndian.Uint16(body[9:]))
	return tokenResult{principal: p, until: expiry}
}

func (c *localClient) mac(key []byte, secret digest, body []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(secret[:])
	h.Write(binary.AppendUvarint(nil, uint64(len(c.Realm))))
	h.Write([]byte(c.Realm))
	h.Write(body)
	return h.Sum(nil)
}

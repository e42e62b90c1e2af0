package webhook

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"net/url"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/internal/subscription"
)

// message is the body of a delivery.
type message struct {
	contentType string
	body        string
}

// minter builds and signs messages. It is called for every attempt, so a
// message always has a fresh iat and the realm's current key.
type minter struct {
	cluster Cluster
	keys    *keys.Manager
	config  func() *config.Config
}

// envelope holds the claims that every format has.
type envelope struct {
	Issuer   string `json:"iss"`
	Audience string `json:"aud"`
	IssuedAt int64  `json:"iat"`
	ID       string `json:"jti"`
}

func (m *minter) envelope(sub *subscription.Subscription, id string) envelope {
	return envelope{
		Issuer:   m.config().IssuerURL(sub.Realm),
		Audience: sub.Spec.Audience,
		IssuedAt: m.cluster.Now().Std().Unix(),
		ID:       id,
	}
}

func (m *minter) sign(ctx context.Context, realm string, alg jose.SignatureAlgorithm, typ string, claims any) (string, error) {
	payload, err := marshal(claims)
	if err != nil {
		return "", err
	}
	return m.keys.Sign(ctx, realm, alg, typ, payload)
}

// marshal leaves <, > and & as they are; escaped, they would take six times the room.
func marshal(claims any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(claims)
	return bytes.TrimSpace(out.Bytes()), err
}

type batchClaims struct {
	envelope
	States       []string       `json:"states"`
	After        string         `json:"after"`
	Cursor       string         `json:"cursor"`
	Missed       bool           `json:"missed,omitempty"`
	CompleteAsOf float64        `json:"complete_as_of,omitempty"`
	Sessions     []endedSession `json:"sessions"`
}

type endedSession struct {
	ID              string `json:"id"`
	State           string `json:"state"`
	EndedAt         string `json:"ended_at"`
	MandatoryExpiry string `json:"mandatory_expiry"`
}

// quickHeartbeat is the heartbeat below which whole seconds are too coarse for
// complete_as_of. Otherwise it is whole, as many JWT libraries expect.
const quickHeartbeat = 2 * time.Second

func (m *minter) mintBatch(ctx context.Context, sub *subscription.Subscription, b batch) (message, error) {
	claims := batchClaims{
		envelope:     m.envelope(sub, rand.Text()),
		States:       sub.Spec.States.Names(),
		After:        b.after.String(),
		Cursor:       b.End.String(),
		Missed:       b.Missed(),
		CompleteAsOf: float64(b.completeAsOf / 1000),
		Sessions:     make([]endedSession, len(b.Events)),
	}
	if sub.Spec.Heartbeat.Std() < quickHeartbeat {
		claims.CompleteAsOf = float64(b.completeAsOf) / 1000
	}
	for i, e := range b.Events {
		claims.Sessions[i] = endedSession{e.ID, e.State.String(), formatTime(e.EndedAt), formatTime(e.MandatoryExpiry)}
	}
	token, err := m.sign(ctx, sub.Realm, keys.ES256, "dsm-events+jwt", claims)
	return message{"application/jose", token}, err
}

func formatTime(t fsm.Time) string { return t.Std().Format("2006-01-02T15:04:05.000Z") }

func (m *minter) mintNotice(ctx context.Context, sub *subscription.Subscription, n notice) (message, error) {
	if sub.Spec.Format == subscription.FormatLogout {
		token, err := m.mintLogout(ctx, sub, n.event)
		return message{"application/x-www-form-urlencoded", url.Values{"logout_token": {token}}.Encode()}, err
	}
	token, err := m.mintSET(ctx, sub, n)
	return message{"application/secevent+jwt", token}, err
}

type logoutClaims struct {
	envelope
	Expiry  int64  `json:"exp"`
	Session string `json:"sid"`
	Subject string `json:"sub,omitempty"`
	Events  struct {
		Logout struct{} `json:"http://schemas.openid.net/event/backchannel-logout"`
	} `json:"events"`
}

const (
	logoutType     = "logout+jwt"
	logoutLifetime = 120 // seconds
)

// mintLogout makes an OIDC logout token. Its jti is new each time, because
// relying parties refuse one that they have seen.
func (m *minter) mintLogout(ctx context.Context, sub *subscription.Subscription, e fsm.FeedItem) (string, error) {
	claims := logoutClaims{envelope: m.envelope(sub, rand.Text()), Session: e.ID, Subject: e.Subject}
	claims.Expiry = claims.IssuedAt + logoutLifetime
	identity := m.logoutIdentity(sub.Realm)
	claims.Issuer = identity.Issuer
	if identity.Key == nil {
		return m.sign(ctx, sub.Realm, keys.RS256, logoutType, claims)
	}
	payload, err := marshal(claims)
	if err != nil {
		return "", err
	}
	return keys.SignWith(identity.Key, identity.KeyID, logoutType, payload)
}

// logoutIdentity names the issuer under which the realm's users log in.
func (m *minter) logoutIdentity(realm string) (identity config.Logout) {
	cfg := m.config()
	if r := cfg.Realms[realm]; r != nil {
		identity = r.Logout
	}
	identity.Issuer = cmp.Or(identity.Issuer, cfg.IssuerURL(realm))
	return identity
}

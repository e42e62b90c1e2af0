package client

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

const (
	messageType      = "dsm-events+jwt"
	maxMessageBytes  = 4 << 20
	defaultHeartbeat = 5 * time.Second
	// webhookLease is how long the subscription of a cache that died lives on.
	webhookLease = 10 * time.Minute
)

// WebhookConfig has revocations pushed to a [Cache], which the application then
// serves as an [http.Handler]. The cache keeps its own subscription, for which
// it needs the scope session/subscribe.
type WebhookConfig struct {
	// URL is where the cluster reaches this one process. Replicas behind a
	// shared URL would each miss most messages: they should poll instead.
	URL string
	// Issuer is the cluster's public_url, followed by /realms/NAME for any realm
	// but the default one.
	Issuer string
	// Audience is whom the messages must be addressed to. Empty means Config.ClientID.
	Audience string
	// Name names the subscription. Empty means a name derived from URL.
	Name string
	// Heartbeat is how often an idle cluster proves that there is no news. Zero
	// means 5 seconds, or a third of MaxStaleness if that is less.
	Heartbeat time.Duration
}

func (w WebhookConfig) complete(clientID string, staleness time.Duration) (WebhookConfig, error) {
	digest := sha256.Sum256([]byte(w.URL))
	w.Name = cmp.Or(w.Name, fmt.Sprintf("cache-%x", digest[:8]))
	w.Issuer = strings.TrimRight(w.Issuer, "/")
	w.Audience = cmp.Or(w.Audience, clientID)
	w.Heartbeat = cmp.Or(w.Heartbeat, min(cmp.Or(staleness/3, defaultHeartbeat), defaultHeartbeat))
	switch {
	case w.URL == "" || w.Issuer == "":
		return w, errors.New("dsm: Webhook needs a URL and an Issuer")
	case w.Audience == "":
		return w, errors.New("dsm: Webhook needs an Audience when the client has no ClientID")
	case w.Heartbeat < 0 || (staleness != 0 && w.Heartbeat > staleness/2):
		return w, errors.New("dsm: Webhook.Heartbeat must be positive, and at most half of MaxStaleness")
	}
	return w, nil
}

func (w WebhookConfig) subscription(after string) Subscription {
	return Subscription{
		Name: w.Name, URL: w.URL, Audience: w.Audience, After: after,
		Heartbeat: w.Heartbeat, Lease: max(webhookLease, 10*w.Heartbeat),
	}
}

// keysPath is where any node serves the issuer's signing keys.
func (w WebhookConfig) keysPath() string {
	const path = "/.well-known/jwks.json"
	if u, err := url.Parse(w.Issuer); err == nil {
		if parts := strings.Split(u.EscapedPath(), "/"); len(parts) > 2 && parts[len(parts)-2] == "realms" {
			return "/realms/" + parts[len(parts)-1] + path
		}
	}
	return path
}

// A message is the payload of a webhook.
type message struct {
	Issuer       string       `json:"iss"`
	Audience     jwt.Audience `json:"aud"`
	IssuedAt     numericDate  `json:"iat"`
	After        string       `json:"after"`
	Cursor       string       `json:"cursor"`
	States       []State      `json:"states"`
	Events       []Event      `json:"sessions"`
	CompleteAsOf numericDate  `json:"complete_as_of"`
}

// A numericDate is a JWT time. Unlike go-jose's it keeps the milliseconds.
type numericDate struct{ time.Time }

func (d *numericDate) UnmarshalJSON(text []byte) error {
	var f float64
	err := json.Unmarshal(text, &f)
	if f != 0 {
		d.Time = time.UnixMilli(int64(math.Round(f * 1000)))
	}
	return err
}

// ServeHTTP receives the cluster's webhooks. It checks each one's signature,
// type, issuer, audience and age, so it needs no other authentication.
func (c *Cache) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if c.receiver == nil {
		http.Error(w, "this cache polls, and takes no webhooks", http.StatusNotFound)
		return
	}
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "webhooks are posted", http.StatusMethodNotAllowed)
		return
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxMessageBytes))
	if err == nil {
		err = c.receiver.receive(r.Context(), string(body))
	}
	switch {
	case err == nil:
		w.WriteHeader(http.StatusNoContent)
	case errors.Is(err, errNotReady), errors.Is(err, errUnknownKey):
		http.Error(w, err.Error(), http.StatusServiceUnavailable) // to be retried soon
	default:
		http.Error(w, err.Error(), http.StatusBadRequest)
	}
}

// A receiver turns webhooks into changes to a ledger.
type receiver struct {
	cfg      WebhookConfig
	keys     *keySet
	ledger   *ledger
	follower *follower
}

func newReceiver(client *Client, l *ledger, f *follower, cfg WebhookConfig) *receiver {
	return &receiver{cfg: cfg, keys: newKeySet(client, cfg.keysPath()), ledger: l, follower: f}
}

func (r *receiver) receive(ctx context.Context, compact string) error {
	m, err := r.verify(ctx, compact)
	if err != nil {
		return err
	}
	readFeed, err := r.ledger.applyMessage(m, now())
	if readFeed {
		r.follower.nudge()
	}
	return err
}

func (r *receiver) verify(ctx context.Context, compact string) (m message, err error) {
	signed, err := jose.ParseSignedCompact(strings.TrimSpace(compact), []jose.SignatureAlgorithm{jose.ES256})
	if err != nil {
		return m, errors.New("the body is not a compact JWS signed with ES256")
	}
	header := signed.Signatures[0].Protected
	typ, _ := header.ExtraHeaders[jose.HeaderType].(string)
	if strings.TrimPrefix(strings.ToLower(typ), "application/") != messageType {
		return m, errors.New("the type is not " + messageType)
	}
	key, err := r.keys.get(ctx, header.KeyID)
	if err != nil {
		return m, err
	}
	payload, err := signed.Verify(key)
	if err != nil {
		return m, errors.New("the signature is wrong")
	}
	switch err := json.Unmarshal(payload, &m); {
	case err != nil:
		return m, fmt.Errorf("the claims are malformed: %w", err)
	case m.Issuer != r.cfg.Issuer:
		return m, fmt.Errorf("the issuer is %q, not %q", m.Issuer, r.cfg.Issuer)
	case !m.Audience.Contains(r.cfg.Audience):
		return m, fmt.Errorf("the audience is not %q", r.cfg.Audience)
	case m.States != nil && !slices.Contains(m.States, Revoked):
		return m, errors.New("the message is of a subscription that leaves revocations out")
	}
	return m, nil
}

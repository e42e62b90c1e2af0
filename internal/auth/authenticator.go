package auth

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/egress"
	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/secret"
)

// maxTokenLength leaves room for a JWT with a long list of groups.
const maxTokenLength = 16 << 10

// Authenticator checks credentials against the current configuration. It needs
// no other node, and is safe for concurrent use.
type Authenticator struct {
	config     func() *config.Config
	clock      Clock
	log        *slog.Logger
	brake      brake
	sockets    *fair.Pool // for the connections to issuers
	signatures signatureTurns
	refusals   refusedLogouts

	// lifetime ends the calls to issuers that outlive the request that began them.
	lifetime context.Context
	cancel   context.CancelFunc

	reload  sync.Mutex // locked while current is replaced
	current atomic.Pointer[view]
}

// view is everything derived from one configuration. A reload starts with an
// empty cache, which is what ends the tokens of a removed client.
type view struct {
	config  *config.Config
	keys    [][]byte
	clients map[string]*localClient
	issuers []*issuer
	cache   cache
}

// New returns an Authenticator that judges expiry by clock. Close it when done.
func New(cfg func() *config.Config, clock Clock, log *slog.Logger) *Authenticator {
	a := &Authenticator{config: cfg, clock: clock, log: log, sockets: egress.NewSockets(fair.ProcessDescriptors().Issuers), signatures: newSignatureTurns()}
	a.refusals = newRefusedLogouts()
	a.lifetime, a.cancel = context.WithCancel(context.Background())
	a.current.Store(&view{})
	return a
}

// Close abandons calls to issuers and drops the connections to them.
func (a *Authenticator) Close() {
	a.cancel()
	for _, iss := range a.current.Load().issuers {
		iss.remote.client.CloseIdleConnections()
	}
}

// Authenticate returns the client that a bearer token stands for, or an error
// wrapping ErrInvalid or ErrUnavailable. A token seen lately costs one hash and
// no allocation.
func (a *Authenticator) Authenticate(ctx context.Context, token string) (Principal, error) {
	if token == "" || len(token) > maxTokenLength {
		return Principal{}, invalid("a token is 1 to %d bytes long", maxTokenLength)
	}
	v, key, now := a.view(), digestOf(token), a.now()
	result, cached := v.cache.get(key, now)
	if cached {
		return result.principal, result.err
	}
	switch {
	case strings.HasPrefix(token, apiTokenPrefix):
		result = v.checkAPIToken(token, now)
	case strings.HasPrefix(token, ownTokenPrefix):
		result.err = invalid("a session's token is not an API credential; get one from POST /oauth/token")
	case isJWT(token):
		result = v.checkJWT(ctx, token, now)
	default:
		result = v.introspect(ctx, token, now)
	}
	result.principal.grantedBy = v.config
	if result.until.After(now.Time) {
		result.checked = now
		v.cache.put(key, result)
	}
	return result.principal, result.err
}

// Outdated reports whether the configuration has been reloaded since Authenticate returned p.
func (a *Authenticator) Outdated(p *Principal) bool { return p.grantedBy != a.config() }

func (a *Authenticator) view() *view {
	if v := a.current.Load(); v.config == a.config() {
		return v
	}
	a.reload.Lock()
	defer a.reload.Unlock()
	old, cfg := a.current.Load(), a.config()
	if old.config == cfg {
		return old
	}
	v := &view{
		config:  cfg,
		keys:    cfg.Cluster.Secrets().Keys(secret.APITokens),
		clients: localClients(cfg),
		issuers: a.loadIssuers(cfg, old.issuers),
	}
	a.current.Store(v)
	return v
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalid, fmt.Errorf(format, args...))
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

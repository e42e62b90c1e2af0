package events_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/httpapi"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/keys"
	"github.com/dsm-cluster/dsm/internal/solo"
	"github.com/dsm-cluster/dsm/internal/subscription"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/apitest"
	"github.com/dsm-cluster/dsm/webhook"
)

const eventsIssuer = "https://dsm.test"

// eventsRig serves the key, subscription and Shared Signals routes, and checks
// every answer against their OpenAPI documents.
type eventsRig struct {
	*testing.T
	node       *solo.Node
	dispatcher *webhook.Dispatcher
	api        testkit.Caller
}

// principalsByToken lets a token be a caller's nickname.
type principalsByToken map[string]auth.Principal

func (p principalsByToken) Authenticate(_ context.Context, token string) (auth.Principal, error) {
	if principal, ok := p[token]; ok {
		return principal, nil
	}
	return auth.Principal{}, auth.ErrInvalid
}

type noHosts struct{}

func (noHosts) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return nil, errors.New("no such host")
}

// newEventsRig pushes nothing until deliver is called.
func newEventsRig(t *testing.T) *eventsRig {
	t.Parallel()
	cfg := config.Default()
	cfg.PublicURL, cfg.Cluster.Secret = eventsIssuer, "secret"
	cfg.Webhooks.AllowNetworks, cfg.Webhooks.MaxSubscriptions = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}, 3
	cfg.Realms = map[string]*config.Realm{
		"default": {Clients: []config.Client{{ID: "app", Scopes: auth.AllScopes.Names()}}},
		"shop":    {},
	}
	current, log := func() *config.Config { return cfg }, slog.New(slog.DiscardHandler)

	r := &eventsRig{T: t, node: solo.New()}
	signing := keys.New(r.node, current, log)
	r.dispatcher = webhook.New(webhook.Config{Cluster: r.node, Keys: signing, Config: current, Logger: log})
	subscriptions := httpapi.Subscriptions{Store: subscription.NewStore(r.node, current), Config: current, Resolver: noHosts{}}
	routes := slices.Concat(httpapi.KeyRoutes(signing, current), httpapi.SubscriptionRoutes(subscriptions), httpapi.SharedSignalsRoutes(subscriptions, r.dispatcher))

	spec := apitest.Load(t, "../../../docs/openapi.yaml", "subscriptions", "keys", "shared-signals")
	local := func(realm, id string, scopes auth.Scope) auth.Principal {
		return auth.Principal{Realm: realm, ClientID: id, Caller: id, Scopes: scopes, Audiences: []string{"wiki"}}
	}
	server := httptest.NewServer(httpapi.New(httpapi.Config{Auth: principalsByToken{
		"app":      local("default", "app", auth.ScopeSubscribe),
		"manager":  local("default", "app", auth.ScopeSSFManage),
		"reader":   local("default", "app", auth.ScopeSSFRead),
		"other":    local("default", "other", auth.ScopeSubscribe),
		"shop":     local("shop", "till", auth.ScopeSubscribe),
		"monitor":  local("default", "ops", auth.ScopeMonitor),
		"admin":    local("default", "ops", auth.ScopeAdmin),
		"namesake": {Realm: "default", ClientID: "app", Caller: "https://op.test app", Scopes: auth.ScopeSubscribe},
		"outsider": {Realm: "default", ClientID: "crm", Caller: "https://op.test crm", Scopes: auth.ScopeSubscribe},
	}}, routes...))
	t.Cleanup(server.Close)
	r.api = testkit.NewCaller(t, server.URL).Via(spec.Client(t)).With(testkit.JSON)
	return r
}

func (r *eventsRig) deliver() {
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.dispatcher.Run(r.Context())
	}()
	r.Cleanup(func() { <-done })
}

// pathOf returns the path of one of the cluster's public URLs.
func pathOf(url string) string { return strings.TrimPrefix(url, eventsIssuer) }

func decoded[T any](answer testkit.Response) (v T) {
	answer.Decode(&v)
	return v
}

// says checks that a problem's code or detail has the given words.
func (r *eventsRig) says(words string, answer testkit.Response) {
	r.Helper()
	if p := decoded[httpapi.Problem](answer); !strings.Contains(string(p.Code)+" "+p.Detail, words) {
		r.Errorf("%q does not say %q", p.Detail, words)
	}
}

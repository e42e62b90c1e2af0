// Package identity tests OAuth, incoming logouts, gateways and browser handles
// on clusters that run inside the test's process.
package identity

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"testing"

	"github.com/dsm-cluster/dsm/internal/auth/authtest"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/apitest"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

type object = authtest.Claims

// site is a cluster whose default realm trusts an outside issuer.
type site struct {
	*testcluster.Cluster
	t      *testing.T
	issuer *authtest.Issuer
	client *http.Client // checks every answer against the OpenAPI document
}

func newSite(t *testing.T, voters int) *site {
	t.Helper()
	return newSiteWith(t, voters, nil)
}

func newSiteWith(t *testing.T, voters int, beforeStart func(*testcluster.Node)) *site {
	t.Helper()
	t.Parallel()
	issuer := authtest.NewIssuer(t)
	cluster := testcluster.Start(t, testcluster.Options{Voters: voters, BeforeStart: beforeStart, Config: fmt.Sprintf(`
realms:
  default:
    clients:
      - {id: gateway, scopes: [session/read, session/update]}
      - {id: reader, scopes: [session/read]}
      - {id: auditor, scopes: [session/audit]}
    issuers:
      - {issuer: %q, audience: dsm, logout_audience: rp, introspection: {client_id: %s, client_secret: %s}}
    policies:
      device: {bind_device: both}
      guest: {preauth_scopes: [cart]}
  acme:
    clients:
      - {id: acme, scopes: [session/create, session/read]}`,
		issuer.URL, authtest.IntrospectionClient, authtest.IntrospectionSecret)})
	return &site{Cluster: cluster, t: t, issuer: issuer, client: apitest.Load(t, "../../docs/openapi.yaml", "oauth", "logout", "gateway", "browser").Client(t)}
}

// call sends a documented request to the first node, whose answer no cache may keep.
func (s *site) call(status int, method, path, body string, headers ...string) testkit.Response {
	s.t.Helper()
	r := s.Nodes[0].As("").Via(s.client).Must(status, method, path, body, headers...)
	if got := r.Header.Get("Cache-Control"); got != "no-store" {
		s.t.Errorf("%s %s: Cache-Control is %q", method, path, got)
	}
	return r
}

func basic(id, secret string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(id+":"+secret))
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

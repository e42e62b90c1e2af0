package interop

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/zitadel/oidc/v3/pkg/client/rs"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func (p *provider) context(t *testing.T) context.Context {
	return context.WithValue(t.Context(), oauth2.HTTPClient, p.server.Client())
}

func (p *provider) serviceToken(t *testing.T, client string, scopes ...string) string {
	t.Helper()
	grant := clientcredentials.Config{ClientID: client, ClientSecret: providerSecret, TokenURL: p.server.URL + "/oauth/token", Scopes: scopes}
	token, err := grant.Token(p.context(t))
	testkit.NoError(t, err)
	return token.AccessToken
}

// userTokens logs the user in to the client whose id is DSM's audience.
func (p *provider) userTokens(t *testing.T, redirectURI string) (access, id string) {
	t.Helper()
	grant := oauth2.Config{
		ClientID: "dsm", ClientSecret: providerSecret, RedirectURL: redirectURI, Scopes: []string{"openid"},
		Endpoint: oauth2.Endpoint{AuthURL: p.server.URL + "/auth", TokenURL: p.server.URL + "/oauth/token"},
	}
	code := p.logIn(t, p.userAgent(t), grant.AuthCodeURL("state")).Text()
	token, err := grant.Exchange(p.context(t), code)
	testkit.NoError(t, err)
	return token.AccessToken, token.Extra("id_token").(string)
}

func TestOAuthServer(t *testing.T) {
	callback := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, r.FormValue("code"))
	}))
	t.Cleanup(callback.Close)
	p := startProvider(t, callback.URL)
	c := testcluster.StartProcesses(t, testcluster.Options{Config: fmt.Sprintf(`
realms:
  acme:
    issuers:
      - {issuer: %q, audience: dsm, ca_file: %q, introspection: {client_id: dsm, client_secret: %s, cache: 1s}}`,
		p.server.URL, p.caFile, providerSecret)})
	a, b := c.Nodes[0], c.Nodes[1]

	signed := p.serviceToken(t, "jwt-login", "session/create", "session/read")
	opaque := p.serviceToken(t, "opaque-audit", "session/audit")
	if !strings.HasPrefix(signed, "ey") || strings.Count(signed, ".") != 2 || strings.Count(opaque, ".") == 2 {
		t.Fatal("the provider did not issue one token of each kind")
	}
	a.As(signed).Must(201, "PUT", "/session/s", "{}")
	if got := b.As(opaque).Must(200, "GET", "/records/s", "").Field("client"); got != p.server.URL+" jwt-login" {
		t.Errorf("the session's client is %q", got)
	}
	b.As(opaque).Must(403, "GET", "/session/s", "")
	b.Root().Must(404, "GET", "/session/s", "")

	access, id := p.userTokens(t, callback.URL)
	for kind, token := range map[string]string{"access": access, "ID": id} {
		if detail := a.As(token).Must(401, "GET", "/session/s", "").Field("detail"); !strings.Contains(detail, "user") && !strings.Contains(detail, "ID") {
			t.Errorf("a user's %s token is refused only because %s", kind, detail)
		}
	}

	beforeRotation := p.serviceToken(t, "jwt-login", "session/read")
	p.rotateKey(t)
	a.As(p.serviceToken(t, "jwt-login", "session/read")).Must(200, "GET", "/session/s", "")
	a.As(beforeRotation).Must(401, "GET", "/session/s", "")

	testkit.NoError(t, p.TerminateSession(t.Context(), "opaque-audit", ""))
	testkit.Eventually(t, func() error { return b.As(opaque).Expect(401, "GET", "/records/s", "") })

	opaque, signed = p.serviceToken(t, "opaque-audit", "session/audit"), p.serviceToken(t, "jwt-login", "session/read")
	p.server.Close()
	a.As(opaque).Must(503, "GET", "/records/s", "")
	a.As(signed).Must(200, "GET", "/session/s", "")
}

// Here the roles are swapped: other people's libraries use DSM as their server.
func TestOAuthLibrariesUseDSM(t *testing.T) {
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	grant := clientcredentials.Config{ClientID: testcluster.RootClient, ClientSecret: testcluster.ClientSecret, TokenURL: c.PublicURL + "/oauth/token"}
	token, err := grant.Token(t.Context())
	testkit.NoError(t, err)
	session := c.Nodes[0].As(token.AccessToken).Must(201, "POST", "/session/", `{"policy": "oauth", "subject": "alice"}`)

	app := oauth2.Config{ClientID: grant.ClientID, ClientSecret: grant.ClientSecret, Endpoint: oauth2.Endpoint{TokenURL: grant.TokenURL}}
	refreshed, err := app.TokenSource(t.Context(), &oauth2.Token{RefreshToken: session.Field("token")}).Token()
	testkit.NoError(t, err)

	resource, err := rs.NewResourceServerClientCredentials(t.Context(), c.PublicURL, grant.ClientID, grant.ClientSecret)
	testkit.NoError(t, err)
	reply, err := rs.Introspect[*oidc.IntrospectionResponse](t.Context(), resource, refreshed.AccessToken)
	if err != nil || !reply.Active || reply.Subject != "alice" {
		t.Errorf("introspection: %+v, %v", reply, err)
	}
	c.Nodes[0].Root().Must(200, "DELETE", "/session/"+session.Field("id"), "")
	if reply, err = rs.Introspect[*oidc.IntrospectionResponse](t.Context(), resource, refreshed.AccessToken); err != nil || reply.Active {
		t.Errorf("introspection after the revocation: %+v, %v", reply, err)
	}
}

package interop

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/pem"
	"log/slog"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/zitadel/oidc/v3/example/server/exampleop"
	"github.com/zitadel/oidc/v3/example/server/storage"
	"github.com/zitadel/oidc/v3/pkg/oidc"
	"github.com/zitadel/oidc/v3/pkg/op"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

const (
	providerSecret = "provider-client-secret"
	// The example server's second user.
	userName, userPassword, userID = "test-user2", "verysecure", "id2"
	loginSID                       = "login/1"
)

// provider is zitadel/oidc's example server. The library speaks the protocols
// and makes the tokens; the methods here only say what its database holds.
type provider struct {
	*storage.Storage
	server *httptest.Server
	caFile string
	key    atomic.Pointer[providerKey]
}

// startProvider registers the clients "dsm", which introspects, and "app", which
// logs users in. Any id may use the client-credentials grant: it gets a JWT if
// it begins with "jwt", and an opaque token otherwise.
func startProvider(t *testing.T, redirectURI string) *provider {
	t.Helper()
	p := &provider{server: httptest.NewUnstartedServer(nil), caFile: filepath.Join(t.TempDir(), "ca.pem")}
	issuer := "https://" + p.server.Listener.Addr().String()
	p.Storage = storage.NewStorageWithClients(users{storage.NewUserStore(issuer)}, map[string]*storage.Client{
		"dsm": storage.WebClient("dsm", providerSecret, redirectURI),
		"app": storage.WebClient("app", providerSecret, redirectURI),
	})
	p.rotateKey(t)
	p.server.Config.Handler = exampleop.SetupServer(issuer, p, slog.New(slog.DiscardHandler), false)
	p.server.StartTLS()
	t.Cleanup(p.server.Close)
	testkit.NoError(t, os.WriteFile(p.caFile, p.certificate(), 0o600))
	return p
}

func (p *provider) certificate() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: p.server.Certificate().Raw})
}

// rotateKey replaces the signing key and withdraws the old one.
func (p *provider) rotateKey(t *testing.T) {
	t.Helper()
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	testkit.NoError(t, err)
	p.key.Store(&providerKey{id: rand.Text(), key: private})
}

func (p *provider) SigningKey(context.Context) (op.SigningKey, error) { return p.key.Load(), nil }

func (p *provider) KeySet(context.Context) ([]op.Key, error) {
	current := p.key.Load()
	return []op.Key{&providerKey{id: current.id, key: current.key.(*rsa.PrivateKey).Public()}}, nil
}

type providerKey struct {
	id  string
	key any
}

func (k *providerKey) ID() string                                { return k.id }
func (k *providerKey) Key() any                                  { return k.key }
func (*providerKey) Use() string                                 { return "sig" }
func (*providerKey) Algorithm() jose.SignatureAlgorithm          { return jose.RS256 }
func (*providerKey) SignatureAlgorithm() jose.SignatureAlgorithm { return jose.RS256 }

func (p *provider) ClientCredentials(_ context.Context, id, secret string) (op.Client, error) {
	if secret != providerSecret {
		return nil, oidc.ErrInvalidClient()
	}
	return service{storage.WebClient(id, secret)}, nil
}

func (p *provider) ClientCredentialsTokenRequest(_ context.Context, id string, scopes []string) (op.TokenRequest, error) {
	return &oidc.JWTTokenRequest{Subject: id, Audience: []string{"dsm"}, Scopes: scopes}, nil
}

func (p *provider) GetPrivateClaimsFromScopes(_ context.Context, _, _ string, scopes []string) (map[string]any, error) {
	return map[string]any{"scope": strings.Join(scopes, " ")}, nil
}

// SetIntrospectionFromToken adds what the example leaves out, having checked it.
func (p *provider) SetIntrospectionFromToken(ctx context.Context, reply *oidc.IntrospectionResponse, id, subject, asker string) error {
	err := p.Storage.SetIntrospectionFromToken(ctx, reply, id, subject, asker)
	reply.Subject, reply.Audience = subject, []string{asker}
	if reply.ClientID == "" {
		reply.ClientID = subject
	}
	return err
}

// SetUserinfoFromRequest gives ID tokens a sid.
func (p *provider) SetUserinfoFromRequest(ctx context.Context, info *oidc.UserInfo, req op.IDTokenRequest, scopes []string) error {
	info.AppendClaims("sid", loginSID)
	return p.Storage.SetUserinfoFromRequest(ctx, info, req, scopes)
}

type service struct{ *storage.Client }

func (service) GrantTypes() []oidc.GrantType {
	return []oidc.GrantType{oidc.GrantTypeClientCredentials}
}

func (s service) AccessTokenType() op.AccessTokenType {
	if strings.HasPrefix(s.GetID(), "jwt") {
		return op.AccessTokenTypeJWT
	}
	return op.AccessTokenTypeBearer
}

// users also knows the services, which the example looks up when it introspects.
type users struct{ storage.UserStore }

func (u users) GetUserByID(id string) *storage.User {
	if user := u.UserStore.GetUserByID(id); user != nil {
		return user
	}
	return &storage.User{ID: id}
}

// userAgent keeps cookies and follows redirects.
func (p *provider) userAgent(t *testing.T) testkit.Caller {
	t.Helper()
	jar, err := cookiejar.New(nil)
	testkit.NoError(t, err)
	return testkit.NewCaller(t, "").Via(&http.Client{Transport: p.server.Client().Transport, Jar: jar})
}

// logIn goes to a URL that leads to the provider's login form, and fills it in.
func (p *provider) logIn(t *testing.T, agent testkit.Caller, start string) testkit.Response {
	t.Helper()
	form := agent.Do("GET", start, "", "Accept: text/html")
	action, request, found := strings.Cut(form.URL, "?authRequestID=")
	if !found {
		t.Fatalf("no login form at %s: %d %s", form.URL, form.Status, form.Text())
	}
	values := url.Values{"id": {request}, "username": {userName}, "password": {userPassword}}
	return agent.Do("POST", action, values.Encode(), "Accept: text/html", testkit.Form)
}

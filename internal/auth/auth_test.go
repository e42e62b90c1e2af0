package auth

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth/scopenames"
	"github.com/dsm-cluster/dsm/internal/config"
)

const (
	clusterSecret = "cluster: {secret: 0123456789abcdef0123456789abcdef}\n"
	loginSecret   = "s3cret+of/16%or-more"
	loginRealm    = "realms: {default: {clients: [{id: login, secret: " + loginSecret + ", scopes: [session/read, session/create]}]}}\n"
)

// fixture is an Authenticator whose configuration and clock a test can change.
type fixture struct {
	*Authenticator
	t             testing.TB
	config        atomic.Pointer[config.Config]
	ahead         atomic.Int64
	wallClockOnly atomic.Bool
}

func newFixture(t testing.TB, yaml string) *fixture {
	t.Helper()
	f := &fixture{t: t}
	f.load(yaml)
	now := func() (time.Time, bool) {
		return time.Now().Add(time.Duration(f.ahead.Load())), !f.wallClockOnly.Load()
	}
	f.Authenticator = New(f.config.Load, now, slog.New(slog.DiscardHandler))
	t.Cleanup(f.Close)
	return f
}

func (f *fixture) load(yaml string) {
	f.t.Helper()
	cfg, err := config.Parse([]byte(yaml))
	if err != nil {
		f.t.Fatal(err)
	}
	f.config.Store(cfg)
}

// captureLog must be called before the fixture is first used.
func (f *fixture) captureLog() *strings.Builder {
	log := new(strings.Builder)
	f.log = slog.New(slog.NewTextHandler(log, nil))
	return log
}

func (f *fixture) advance(d time.Duration) { f.ahead.Add(int64(d)) }

func (f *fixture) loginToken() string {
	f.t.Helper()
	p, err := f.Login(f.t.Context(), Credentials{ID: "login", Secret: loginSecret})
	if err != nil {
		f.t.Fatal(err)
	}
	token, _, err := f.Issue(p)
	if err != nil {
		f.t.Fatal(err)
	}
	return token
}

func (f *fixture) accept(token string) Principal {
	f.t.Helper()
	p, err := f.Authenticate(f.t.Context(), token)
	if err != nil {
		f.t.Fatalf("token refused: %v", err)
	}
	return p
}

func (f *fixture) refuse(token string, want error) {
	f.t.Helper()
	if p, err := f.Authenticate(f.t.Context(), token); !errors.Is(err, want) || p.Scopes != 0 {
		f.t.Fatalf("Authenticate = %+v, %v; want %v", p, err, want)
	}
}

// API tokens carry the bits, so a scope that changed its place would change
// what the tokens already issued allow.
func TestEveryScopeHasItsNameAndKeepsItsBit(t *testing.T) {
	for i, want := range []struct {
		scope Scope
		name  string
	}{
		{ScopeRead, "session/read"}, {ScopeUpdate, "session/update"}, {ScopeCreate, "session/create"},
		{ScopeInvalidate, "session/invalidate"}, {ScopeList, "session/list"}, {ScopeSubscribe, "session/subscribe"},
		{ScopeAudit, "session/audit"}, {ScopeTicket, "session/ticket"}, {ScopeMonitor, "dsm/monitor"},
		{ScopeAdmin, "dsm/admin"}, {ScopeSSFRead, "ssf.read"}, {ScopeSSFManage, "ssf.manage"},
	} {
		if want.scope != 1<<i || want.scope.String() != want.name {
			t.Errorf("%s has the bits %b and the name %q", want.name, uint16(want.scope), want.scope)
		}
	}
	for _, name := range scopenames.All() {
		if got := ParseScopes(name).String(); got != name {
			t.Errorf("%s reads back as %q", name, got)
		}
	}
	if got := ParseScopes(scopenames.All()...); got != AllScopes {
		t.Errorf("the names cover %b, AllScopes is %b", got, AllScopes)
	}
}

func TestAPITokenWorksOnAnotherNodeUntilItExpires(t *testing.T) {
	token := newFixture(t, clusterSecret+loginRealm).loginToken()
	other := newFixture(t, clusterSecret+loginRealm)
	p := other.accept(token)
	if p.Realm != "default" || p.Caller != "login" || p.Scopes != ScopeRead|ScopeCreate {
		t.Errorf("principal = %+v", p)
	}
	other.advance(time.Hour)
	other.refuse(token, ErrInvalid)
}

func TestAPITokenEndsOnReload(t *testing.T) {
	for name, change := range map[string][2]string{
		"client removed":     {"id: login", "id: other"},
		"secret changed":     {loginSecret, loginSecret + "2"},
		"client moved":       {"default:", "acme:"},
		"new cluster secret": {"0123456789abcdef}", "0123456789abcdeX}"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, clusterSecret+loginRealm)
			token := f.loginToken()
			f.accept(token)
			f.load(strings.Replace(clusterSecret+loginRealm, change[0], change[1], 1))
			f.refuse(token, ErrInvalid)
		})
	}
}

func TestAPITokenLosesScopesOnReloadButGainsNone(t *testing.T) {
	f := newFixture(t, clusterSecret+loginRealm)
	token := f.loginToken()
	f.accept(token)
	f.load(clusterSecret + strings.Replace(loginRealm, "session/create", "dsm/admin", 1))
	if got := f.accept(token).Scopes; got != ScopeRead {
		t.Errorf("scopes = %v, want session/read", got)
	}
}

func TestAPITokenSurvivesRotationOfTheClusterSecret(t *testing.T) {
	token := newFixture(t, clusterSecret+loginRealm).loginToken()
	newFixture(t, "cluster: {secret: "+strings.Repeat("n", 32)+", extra_secrets: [0123456789abcdef0123456789abcdef]}\n"+loginRealm).accept(token)
}

func TestAlteredAPITokenIsRefused(t *testing.T) {
	f := newFixture(t, clusterSecret+loginRealm)
	token := f.loginToken()
	for i := range len(token) {
		f.refuse(token[:i], ErrInvalid)
		f.refuse(token[:i]+string(token[i]^1)+token[i+1:], ErrInvalid)
	}
}

// Nodes of two versions must accept each other's tokens during an upgrade.
func TestAPITokenOfVersion1IsStillRead(t *testing.T) {
	golden, err := os.ReadFile("testdata/api-token-v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	f := newFixture(t, clusterSecret+loginRealm)
	f.advance(time.Until(time.Unix(1e9, 0)))
	if got := f.accept(strings.TrimSpace(string(golden))).Scopes; got != ScopeRead|ScopeCreate {
		t.Errorf("scopes = %v", got)
	}
}

func TestCacheIsBoundedAndKeepsTokensInUse(t *testing.T) {
	var c cache
	now := moment{Time: time.Now()}
	good := tokenResult{until: now.Add(time.Hour)}
	c.put(digestOf("busy"), good)
	for i := range 5 * cacheGeneration {
		c.put(digestOf(fmt.Sprint(i)), good)
		if _, ok := c.get(digestOf("busy"), now); !ok {
			t.Fatalf("a token in use dropped out after %d others", i)
		}
	}
	if n := len(c.young) + len(c.old); n > 2*cacheGeneration {
		t.Errorf("the cache holds %d results", n)
	}
}

func BenchmarkAuthenticateCached(b *testing.B) {
	f := newFixture(b, clusterSecret+loginRealm)
	token, ctx := f.loginToken(), b.Context()
	b.ReportAllocs()
	for b.Loop() {
		if _, err := f.Authenticate(ctx, token); err != nil {
			b.Fatal(err)
		}
	}
}

package stores

import (
	"crypto/rand"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth/authtest"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// A visitor is a new user in a browser of their own.
type visitor struct {
	*browser
	// sid names the user's current login at the provider.
	user, sid string
}

// newVisitor fills a cart at one server, and logs in at the other.
func (p *shop) newVisitor(t *testing.T) *visitor {
	t.Helper()
	v := &visitor{browser: p.newBrowser(t), user: rand.Text()}
	v.post(p.first, "/add?item=tea")
	v.logIn()
	v.expect(v.user, "tea")
	return v
}

func (v *visitor) logIn() {
	v.t.Helper()
	v.sid = rand.Text()
	v.post(v.shop.second, v.loginPath())
}

func (v *visitor) loginPath() string { return "/login?user=" + v.user + "&sid=" + v.sid }

// expectSessions returns the ids of the user's valid sessions at DSM.
func (v *visitor) expectSessions(count int) (ids []string) {
	v.t.Helper()
	var page struct{ Records []struct{ ID string } }
	v.admin().Must(200, "GET", "/records/?state=active&subject="+v.user, "").Decode(&page)
	if len(page.Records) != count {
		v.t.Fatalf("the user has %d valid sessions, want %d", len(page.Records), count)
	}
	for _, record := range page.Records {
		ids = append(ids, record.ID)
	}
	return ids
}

// admin calls the node that no shop uses.
func (v *visitor) admin() testkit.Caller { return v.shop.Nodes[2].Root().For(v.t) }

func (v *visitor) logOut() { v.post(v.shop.second, "/logout") }

func (v *visitor) revoke() { v.admin().Must(200, "DELETE", "/session/"+v.expectSessions(1)[0], "") }

func (v *visitor) providerEndsLogin() {
	v.sendLogoutToken(authtest.Claims{"sid": v.sid, "sub": v.user})
}

// The token is dated ahead, since it spares logins that consensus time puts after its second.
func (v *visitor) providerEndsUser() {
	v.sendLogoutToken(authtest.Claims{"sub": v.user, "iat": time.Now().Unix() + 10})
}

func (v *visitor) sendLogoutToken(claims authtest.Claims) {
	provider := v.shop.provider
	token := provider.Key.Sign(v.t, "logout+jwt", provider.LogoutClaims().With(claims))
	v.admin().As("").Must(200, "POST", "/oidc/backchannel-logout", "logout_token="+token, testkit.Form)
}

// everyEndIsFinal ends a login in each way while a slow request is about to write it back.
func (p *shop) everyEndIsFinal(t *testing.T) {
	for _, end := range []struct {
		name string
		do   func(*visitor)
	}{
		{"Logout", (*visitor).logOut},
		{"Revocation", (*visitor).revoke},
		{"ProviderEndsLogin", (*visitor).providerEndsLogin},
		{"ProviderEndsUser", (*visitor).providerEndsUser},
	} {
		t.Run("SlowWriteAgainst"+end.name, func(t *testing.T) {
			v, bystander := p.newVisitor(t), p.newVisitor(t)
			stolen := v.copy()
			v.duringSlowWrite(func() {
				end.do(v)
				testkit.NoError(t, stolen.copy().check(p.second, "", nil))
			})
			stolen.expect("")
			v.expect("")
			v.expectSessions(0)
			bystander.expect(bystander.user, "tea")

			// Nobody is locked out, even by a store that reuses the id in the cookie.
			v.post(p.first, "/add?item=jam")
			v.logIn()
			v.expect(v.user, "jam")
			stolen.expect("")
		})
	}
}

func (p *shop) runScenario(t *testing.T) {
	for _, step := range []func(*visitor){
		theCartIsKept, theLinkFollowsAnIDChange, aSecondLoginEndsTheFirst, anotherUserTakesTheBrowser, aRefusedLoginLogsNobodyIn,
	} {
		t.Run(testkit.NameOf(step), func(t *testing.T) { step(p.newVisitor(t)) })
	}
	p.everyEndIsFinal(t)
}

// This also shows that a slow write is stored when nothing stands against it.
func theCartIsKept(v *visitor) {
	v.post(v.shop.second, "/add?item=jam")
	v.expect(v.user, "tea", "jam")
	v.duringSlowWrite(func() {})
	v.expect(v.user, "tea", "jam", "late")
}

func theLinkFollowsAnIDChange(v *visitor) {
	old := v.copy()
	old.copy().duringSlowWrite(func() { v.post(v.shop.second, "/renew") })
	old.expect("")
	v.expect(v.user, "tea")
	v.revoke()
	v.expect("")
}

func aSecondLoginEndsTheFirst(v *visitor) {
	old, first := v.copy(), v.expectSessions(1)[0]
	v.logIn()
	v.expect(v.user, "tea")
	old.expect("")
	v.admin().Must(410, "GET", "/session/"+first, "")
	v.revoke()
	v.expect("")
}

func anotherUserTakesTheBrowser(v *visitor) {
	old := v.copy()
	old.copy().duringSlowWrite(func() {
		v.logOut()
		v.user = rand.Text()
		v.logIn()
	})
	v.expect(v.user)
	old.expect("")
}

// A user who was logged in with no link could never be revoked.
func aRefusedLoginLogsNobodyIn(v *visitor) {
	v.providerEndsLogin()
	v.post(v.shop.first, "/add?item=jam")
	v.at(v.shop.second).Must(500, "POST", v.loginPath(), "")
	answer := v.at(v.shop.first).Must(200, "GET", "/", "")
	if answer.Field("user") != "" {
		v.t.Errorf("the shop shows %s", answer.Body)
	}
	v.expectSessions(0)
}

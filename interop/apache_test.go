package interop

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// Its arguments are the directory, the address, the provider and the client's secret.
const apacheConfig = `
ServerRoot %[1]s
DefaultRuntimeDir %[1]s
DocumentRoot %[1]s
PidFile apache.pid
ErrorLog error.log
ServerName 127.0.0.1
Listen %[2]s
User nobody
Group nogroup
LoadModule mpm_event_module /usr/lib/apache2/modules/mod_mpm_event.so
LoadModule authn_core_module /usr/lib/apache2/modules/mod_authn_core.so
LoadModule authz_core_module /usr/lib/apache2/modules/mod_authz_core.so
LoadModule authz_user_module /usr/lib/apache2/modules/mod_authz_user.so
LoadModule auth_openidc_module /usr/lib/apache2/modules/mod_auth_openidc.so

OIDCProviderMetadataURL %[3]s/.well-known/openid-configuration
OIDCCABundlePath %[1]s/ca.pem
OIDCClientID app
OIDCClientSecret %[4]s
OIDCCryptoPassphrase any-passphrase
OIDCRedirectURI http://%[2]s/callback
OIDCProviderVerifyCertFiles dsm-logout#%[1]s/dsm-logout.pub

<Location />
  AuthType openid-connect
  Require valid-user
</Location>
`

// writeLogoutKey returns the path of the private half.
func writeLogoutKey(p *peer) string {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	testkit.NoError(p.t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	testkit.NoError(p.t, err)
	public, err := x509.MarshalPKIXPublicKey(key.Public())
	testkit.NoError(p.t, err)
	p.write("dsm-logout.pub", string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public})))
	return p.write("dsm-logout.key", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
}

func TestApacheLosesItsLogin(t *testing.T) {
	apache := newPeer(t)
	p := startProvider(t, apache.url()+"/callback")
	c := testcluster.StartProcesses(t, testcluster.Options{Config: fmt.Sprintf(`
realms:
  default:
    clients: [{id: app, scopes: [session/subscribe]}]
    logout: {issuer: %q, key_file: %q, key_id: dsm-logout}`, p.server.URL, writeLogoutKey(apache))})
	apache.write("ca.pem", string(p.certificate()))
	apache.write("account.txt", "private")
	apache.start(nil, "apache2", "-DFOREGROUND", "-f",
		apache.write("apache.conf", fmt.Sprintf(apacheConfig, apache.dir, apache.address, p.server.URL, providerSecret)))

	app := c.Nodes[0].As(c.Token("app"))
	app.Must(201, "PUT", "/subscriptions/apache", `{"format": "oidc-logout", "url": "`+apache.url()+`/callback?logout=backchannel"}`)
	agent, account := p.userAgent(t), apache.url()+"/account.txt"
	if got := p.logIn(t, agent, account); got.Text() != "private" {
		t.Fatalf("after logging in: %d %s", got.Status, got.Text())
	}
	root, session := c.Nodes[1].Root(), "/session/"+url.PathEscape(loginSID)
	root.Must(201, "PUT", session, `{"subject": "`+userID+`"}`)

	// The end of another of the user's sessions reaches Apache and leaves this login alone.
	root.Must(201, "PUT", "/session/elsewhere", `{"subject": "`+userID+`"}`)
	root.Must(200, "DELETE", "/session/elsewhere", "")
	testkit.Eventually(t, func() error {
		var subscription struct{ Lag int }
		answer := app.Must(200, "GET", "/subscriptions/apache", "")
		if answer.Decode(&subscription); subscription.Lag != 0 || answer.Field("last_error") != "" {
			return fmt.Errorf("not delivered: %s", answer.Body)
		}
		return nil
	})
	if got := agent.Do("GET", account, "", "Accept: text/html"); got.Text() != "private" {
		t.Fatalf("the login did not last: %d at %s", got.Status, got.URL)
	}

	root.Must(200, "DELETE", session, "")
	testkit.Eventually(t, func() error {
		if got := agent.Do("GET", account, "", "Accept: text/html"); !strings.HasPrefix(got.URL, p.server.URL+"/login") {
			return fmt.Errorf("not sent back to log in: %d at %s", got.Status, got.URL)
		}
		return nil
	})
}

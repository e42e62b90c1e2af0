package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestRunbookRotateAClientsSecret(t *testing.T) {
	t.Parallel()
	const old, next = "the-old-client-secret", "the-next-client-secret"
	withSecrets := func(keys string) string {
		return "realms: {default: {clients: [{id: app, scopes: [session/read], " + keys + "}]}}"
	}
	file := filepath.Join(t.TempDir(), "next.secret")
	testkit.NoError(t, os.WriteFile(file, []byte("\ufeff"+next+"\r\n"), 0o600))
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Replicas: 1, Config: withSecrets("secret: " + old)})
	a, b := c.Nodes[0], c.Nodes[1]
	plant(a)
	user := a.Root().Must(http.StatusCreated, http.MethodPost, "/session/", `{"subject": "alice"}`).Field("token")
	expect := func(want int, tokens ...string) {
		t.Helper()
		for _, token := range tokens {
			a.As(token).Must(want, http.MethodGet, "/session/kept", "")
			b.As(token).Must(want, http.MethodGet, "/session/kept", "")
		}
	}
	expectGateway := func(want int, secret string) {
		t.Helper()
		a.As(user).Must(want, http.MethodGet, "/forward-auth", "", "DSM-Authorization: Basic "+base64.StdEncoding.EncodeToString([]byte("app:"+secret)))
	}
	before := testcluster.FetchToken(a.As(""), "app", old)

	a.Configure(withSecrets(fmt.Sprintf("secret: %s, extra_secret_files: [%q]", old, file))).Reload()
	expectText(t, warningsAt(b.Root()), "realms.default.clients.app.extra_secrets")
	b.Configure(withSecrets(fmt.Sprintf("secret: %s, extra_secrets: [%s]", old, next))).Reload()
	if s := clusterStatus(t, c); len(s.Warnings) > 0 || s.Nodes[0].ConfigDigest != s.Nodes[1].ConfigDigest {
		t.Errorf("both have the same secrets, but: %+v", s)
	}
	during := testcluster.FetchToken(a.As(""), "app", next)
	expect(http.StatusOK, before, during)
	expectGateway(http.StatusOK, old)
	expectGateway(http.StatusOK, next)

	// Which of the two is the extra one makes no difference.
	a.Configure(withSecrets(fmt.Sprintf("secret: %s, extra_secrets: [%s]", next, old))).Reload()
	late := testcluster.FetchToken(a.As(""), "app", old)
	expect(http.StatusOK, before, during, late)

	for _, n := range c.Nodes {
		n.Configure(withSecrets("secret: " + next)).Reload()
	}
	expect(http.StatusOK, during)
	expect(http.StatusUnauthorized, before, late)
	expectGateway(http.StatusServiceUnavailable, old)
	expectGateway(http.StatusOK, next)

	a.Configure(withSecrets("secret: " + next + ", extra_secrets: [short]")).WriteConfig()
	expectExit(t, testcluster.Run(t, nil, "", "config", "check", a.ConfigFile), 1, "extra_secrets", "at least 16")
}

// writeSelfSigned gives dir a certificate for 127.0.0.1 alone, with no authority.
func writeSelfSigned(t *testing.T, dir string, until time.Time) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	testkit.NoError(t, err)
	cert := &x509.Certificate{
		Subject: pkix.Name{CommonName: "dsm"}, NotBefore: time.Now().Add(-48 * time.Hour), NotAfter: until, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	certDER, err := x509.CreateCertificate(rand.Reader, cert, cert, key.Public(), key)
	testkit.NoError(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	testkit.NoError(t, err)
	testkit.NoError(t, os.WriteFile(filepath.Join(dir, "tls.crt"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600))
	testkit.NoError(t, os.WriteFile(filepath.Join(dir, "tls.key"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
}

func TestRunbookRenewTheCertificate(t *testing.T) {
	t.Parallel()
	dir, expiry := t.TempDir(), time.Now().Add(-time.Hour)
	cert := filepath.Join(dir, "tls.crt")
	writeSelfSigned(t, dir, expiry)
	// The replica speaks plain HTTP, so status can be had whatever the certificate.
	c := testcluster.NewProcesses(t, testcluster.Options{Voters: 1, Replicas: 1})
	secure, plain := c.Nodes[0], c.Nodes[1]
	secure.Configure(fmt.Sprintf("node: {tls_cert: %q, tls_key: %q}", cert, filepath.Join(dir, "tls.key"))).Start()
	plain.Start().WaitReady()
	root, secureURL := plain.As(testcluster.FetchToken(plain.As(""), testcluster.RootClient, testcluster.ClientSecret)), toHTTPS(secure.URL)
	dsm := func(url string, args ...string) testcluster.Result {
		return testcluster.Run(t, append(c.CLIEnv(), "DSM_URL="+url), "", args...)
	}
	awaitWarning := func(text string) {
		t.Helper()
		testkit.Eventually(t, func() error {
			if warnings := warningsAt(root); !strings.Contains(warnings, text) || (text == "") != (warnings == "") {
				return fmt.Errorf("want a warning of %q, got %q", text, warnings)
			}
			return nil
		})
	}

	expectExit(t, dsm("", "config", "check", secure.ConfigFile), 0, "Warning:", "expired at")
	awaitWarning("the TLS certificate of node a expired at")
	expectExit(t, dsm(secureURL, "health", "--ca-file", cert), 1, "certificate has expired")
	expectExit(t, dsm("", "health", "--config", secure.ConfigFile), 0)

	expiry = time.Now().Add(72 * time.Hour)
	writeSelfSigned(t, dir, expiry)
	expectExit(t, dsm("", "config", "check", secure.ConfigFile), 0, "expires soon")
	awaitWarning("expires soon")
	sample := fmt.Sprintf("dsm_tls_certificate_expiry_timestamp_seconds %g\n", float64(expiry.Unix()))
	expectText(t, root.At(secureURL).Via(trusting(t, cert)).Await(http.StatusOK, http.MethodGet, "/metrics", "").Text(), sample)

	// The command line names each cause, and does not wait for one that will not pass.
	expectExit(t, dsm(secure.URL, "status"), 1, "must begin with https://")
	expectExit(t, dsm(secure.URL, "health"), 1, "must begin with https://")
	expectExit(t, dsm(toHTTPS(plain.URL), "status", "--wait", "10m"), 3, "must begin with http://")
	dead := "https://" + testkit.ReservePorts(t).Next()
	expectExit(t, dsm(secureURL+","+dead, "session", "get", "x"), 3, "not trusted", "DSM_CA_FILE", "connection refused")

	// The authority that is made for a self-signed certificate admits it too.
	old := t.TempDir()
	testkit.NoError(t, os.CopyFS(old, os.DirFS(dir)))
	expectExit(t, dsm("", "certificate", old), 0, "First make every client trust")
	authority := filepath.Join(old, "ca.crt")
	expectExit(t, dsm(secureURL, "health", "--ca-file", authority), 0)
	testkit.NoError(t, os.WriteFile(cert, []byte("half a copy"), 0o600))
	awaitWarning("node a cannot reload its TLS certificate")
	expectText(t, root.At(secureURL).Via(trusting(t, authority)).Must(http.StatusOK, http.MethodGet, "/metrics", "").Text(), "dsm_tls_certificate_reload_failed 1", sample)
	testkit.NoError(t, os.Rename(filepath.Join(old, "tls.crt"), cert))
	awaitWarning("")
	byName := strings.Replace(secureURL, "127.0.0.1", "localhost", 1) // only the new one has that name
	root.At(byName).Via(trusting(t, authority)).Await(http.StatusOK, http.MethodGet, "/readyz", "")
}

func toHTTPS(url string) string { return strings.Replace(url, "http://", "https://", 1) }

func rootsIn(t *testing.T, file string) *x509.CertPool {
	text, err := os.ReadFile(file)
	testkit.NoError(t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(text)
	return roots
}

func trusting(t *testing.T, file string) *http.Client {
	return &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{RootCAs: rootsIn(t, file)}}}
}

func TestRunbookAddHostsToTheCertificate(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	expectExit(t, testcluster.Run(t, nil, "", "init", dir, "--hosts", "a.example,192.0.2.1"), 0, "ca.crt")
	trusted := []*x509.CertPool{rootsIn(t, filepath.Join(dir, "ca.crt")), rootsIn(t, filepath.Join(dir, "tls.crt"))}
	expectExit(t, testcluster.Run(t, nil, "", "certificate", dir, "--hosts", "d.example:7400"), 2, "not a host name")
	expectExit(t, testcluster.Run(t, nil, "", "certificate", dir, "--hosts", "d.example, 192.0.2.5"), 0)

	pair, err := tls.LoadX509KeyPair(filepath.Join(dir, "tls.crt"), filepath.Join(dir, "tls.key"))
	testkit.NoError(t, err)
	for _, roots := range trusted {
		for host, named := range map[string]bool{"a.example": true, "192.0.2.1": true, "d.example": true, "192.0.2.5": true, "127.0.0.1": true, "e.example": false} {
			if _, err := pair.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: host}); (err == nil) != named {
				t.Errorf("for %s: %v", host, err)
			}
		}
	}
	testkit.NoError(t, os.Remove(filepath.Join(dir, "ca.key")))
	expectExit(t, testcluster.Run(t, nil, "", "certificate", dir), 1, "ca.key")
}

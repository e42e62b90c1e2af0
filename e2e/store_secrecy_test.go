package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// storedSecrets are what an application has put in the store.
type storedSecrets struct{ link, deadLink string }

const (
	secretKey   = "cookie-of-a-browser"
	secretValue = "card-of-a-customer"
	// plainSubject is stored as it is, which shows that a search reaches the state.
	plainSubject = "a-subject-in-the-clear"
)

func storeSecrets(r *testkit.Redis) storedSecrets {
	s := storedSecrets{link: r.Text("DSM.LOGIN", plainSubject), deadLink: r.Text("DSM.LOGIN", "bob")}
	r.Want("+OK", "SET", secretKey, secretValue+s.link, "EX", "2990")
	r.Want("+OK", "SET", secretKey+"-anonymous", strings.Repeat(secretValue, 1000))
	r.Want("+OK", "SET", secretKey+"-marked", s.link)
	r.Want(":1", "DEL", secretKey+"-marked")
	r.Want("+OK", "SET", secretKey+"-revoked", s.deadLink)
	r.Want(":1", "DSM.LOGOUT", s.deadLink)
	for _, wrong := range [][]string{{secretKey, s.link}, {"HSET", secretKey, secretValue}, {"DSM.INFO", s.link + secretValue}, {"DSM.JOIN", s.link}, {"AUTH", secretKey, secretValue}} {
		r.Want("-...", wrong...)
	}
	return s
}

func (s storedSecrets) expectOn(t *testing.T, c *testcluster.Cluster) {
	t.Helper()
	for _, n := range c.Nodes {
		r := n.Redis()
		r.Want("$"+secretValue+s.link, "GET", secretKey)
		r.Want(":2...", "TTL", secretKey)
		r.Want("$"+strings.Repeat(secretValue, 1000), "GET", secretKey+"-anonymous")
		r.Want("+OK", "SET", secretKey+"-marked", s.link)
		r.Want("+OK", "SET", secretKey+"-revoked", s.deadLink)
		r.Want(":0", "EXISTS", secretKey+"-marked", secretKey+"-revoked")
		expectText(t, r.Do("DSM.INFO", s.link).String(), "$active", plainSubject)
	}
}

func (s storedSecrets) expectHiddenIn(t *testing.T, place, text string) {
	t.Helper()
	for _, secret := range []string{secretKey, secretValue, s.link[len("dsm_l"):], s.deadLink[len("dsm_l"):]} {
		if strings.Contains(text, secret) || strings.Contains(text, hex.EncodeToString([]byte(secret))) {
			t.Errorf("%s holds %s", place, secret)
		}
	}
}

// stopAndSearch reads each node's metrics, kills it, and reads its log and files.
func (s storedSecrets) stopAndSearch(t *testing.T, c *testcluster.Cluster) {
	t.Helper()
	for _, n := range c.Nodes {
		s.expectHiddenIn(t, "the metrics", n.Root().Must(http.StatusOK, http.MethodGet, "/metrics", "").Text())
	}
	for _, n := range c.Nodes {
		n.Kill()
		s.expectHiddenIn(t, "the log", n.Log())
		reached := false
		testkit.NoError(t, filepath.WalkDir(n.DataDir, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			text, err := os.ReadFile(path)
			s.expectHiddenIn(t, path, string(text))
			reached = reached || strings.Contains(string(text), plainSubject)
			return err
		}))
		if !reached {
			t.Errorf("no file of node %s has the subject, so the search proves nothing", n.Name)
		}
	}
}

func TestValuesStayUnreadableAndOutlastARestartARotationAndARestore(t *testing.T) {
	t.Parallel()
	const old, next = testcluster.ClusterSecret, "the-next-cluster-secret-0123456789"
	c := testcluster.StartProcesses(t, testcluster.Options{Redis: true, Config: "log: {level: debug}"})
	secrets := storeSecrets(c.Nodes[0].Redis())
	secrets.stopAndSearch(t, c)

	for _, n := range c.Nodes {
		n.Configure(fmt.Sprintf("cluster: {secret: %s, extra_secrets: [%s]}", next, old))
	}
	c.StartAll().ForgetTokens()
	secrets.expectOn(t, c)
	for _, n := range append(c.Followers(), c.Leader()) { // the leader seals the keys anew
		n.Stop()
		n.Configure("cluster: {extra_secrets: []}").Start().WaitReady()
	}
	secrets.expectOn(t, c)

	backup := filepath.Join(t.TempDir(), "backup.dsm")
	c.CLI("backup", backup)
	text := readFiles(t, backup)[backup]
	expectText(t, text, plainSubject)
	secrets.expectHiddenIn(t, "the backup", text)
	secrets.stopAndSearch(t, c)

	restored := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Replicas: 1, Redis: true, Config: "cluster: {secret: " + next + "}"})
	before := restored.Nodes[1].Redis()
	before.Want("nil", "GET", secretKey)
	restored.CLI("restore", backup)
	secrets.expectOn(t, restored)
	before.Want(":1", "DSM.LOGOUT", secrets.link)
	before.Want("nil", "GET", secretKey)
	secrets.stopAndSearch(t, restored) // its state came in a snapshot
}

func TestTheStoreUsesTheAPIsCertificateAsItIsRenewed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cert := filepath.Join(dir, "tls.crt")
	writeSelfSigned(t, dir, time.Now().Add(time.Hour))
	c := testcluster.NewProcesses(t, testcluster.Options{Voters: 1, Redis: true})
	n := c.Nodes[0].Configure(fmt.Sprintf("node: {tls_cert: %q, tls_key: %q}", cert, filepath.Join(dir, "tls.key"))).Start()
	n.WaitLog("serving the store")
	dial := func() (r *testkit.Redis) {
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM([]byte(readFiles(t, cert)[cert]))
		testkit.Eventually(t, func() error {
			conn, err := tls.Dial("tcp", n.RedisAddress, &tls.Config{RootCAs: roots})
			if err == nil {
				r = testkit.NewRedis(t, conn)
			}
			return err
		})
		r.Want("+OK", "AUTH", testcluster.RootClient, testcluster.ClientSecret)
		return r
	}

	first, value := dial(), strings.Repeat("v", 100_000)
	testkit.Eventually(t, func() error { return expectReply(first, "+OK", "SET", "k", value) })
	testkit.DialRedis(t, n.RedisAddress).Want("-DENIED this port needs TLS; use rediss://", "AUTH", testcluster.RootClient, testcluster.ClientSecret)
	writeSelfSigned(t, dir, time.Now().Add(2*time.Hour))
	dial().Want("$"+value, "GET", "k")
	first.Want("$"+value, "GET", "k")
}

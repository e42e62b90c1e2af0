package e2e

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// Each test here follows a section of docs/runbook.md about a node's machine, disk or address.

func TestRunbookANodeNeverArrives(t *testing.T) {
	t.Parallel()
	c := testcluster.NewProcesses(t, testcluster.Options{})
	present, absent := c.Nodes[:2], c.Nodes[2]
	for _, n := range present {
		n.Start()
	}
	testkit.Eventually(t, func() error {
		r := testcluster.Run(t, nil, "", "health", "--url", present[0].URL)
		if !strings.Contains(r.Stderr, absent.GossipAddress) {
			return fmt.Errorf("the absent node is not named: %+v", r)
		}
		return nil
	})
	for _, n := range present {
		n.Stop()
	}
	for _, n := range present {
		n.Configure(fmt.Sprintf("cluster: {expect: 2, join: [%q, %q]}", present[0].GossipAddress, present[1].GossipAddress)).Start()
	}
	c.CLI("status", "--wait", "50s")
	waitMembers(t, c, "a:voter b:voter", 0)
	plant(present[0])

	absent.Start().WaitReady() // with the config that it was first given
	waitMembers(t, c, "a:voter b:voter c:voter", 1)
	expectPlanted(t, absent)
}

func TestRunbookTurnTLSOn(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	files := t.TempDir()
	testcluster.Run(t, nil, "", "init", files, "--hosts", "a.example")
	authority, err := os.ReadFile(filepath.Join(files, "ca.crt"))
	testkit.NoError(t, err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(authority)
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}
	t.Cleanup(transport.CloseIdleConnections)

	ports := testkit.ReservePorts(t)
	secure := []string{"https://" + ports.Next(), "https://" + ports.Next(), "https://" + ports.Next()}
	both := slices.Concat(c.URLs(), secure)
	dsm, err := client.New(client.Config{
		Endpoints: both, HTTPClient: &http.Client{Transport: transport}, ClientID: testcluster.RootClient, ClientSecret: testcluster.ClientSecret,
	})
	testkit.NoError(t, err)
	load := startTraffic(t, 2, func(id string) error {
		_, putErr := dsm.Put(context.Background(), id, client.Spec{})
		_, checkErr := dsm.Check(context.Background(), id)
		return errors.Join(putErr, checkErr)
	})
	status := func(urls ...string) {
		t.Helper()
		env := append(c.CLIEnv(), "DSM_URL="+strings.Join(urls, ","), "DSM_CA_FILE="+filepath.Join(files, "ca.crt"))
		if r := testcluster.Run(t, env, "", "status", "--wait", "50s", "--tolerance", "1"); r.Code != 0 {
			t.Fatalf("%+v", r)
		}
	}
	for i, n := range c.Nodes {
		n.Stop()
		n.URL = secure[i]
		n.Configure(fmt.Sprintf("node: {tls_cert: %q, tls_key: %q}", filepath.Join(files, "tls.crt"), filepath.Join(files, "tls.key"))).Start()
		status(both...)
		load.flow()
	}
	load.stop()
	status(secure...)
}

func TestRunbookFileLimits(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("the metric is read from /proc")
	}
	c := testcluster.NewProcesses(t, testcluster.Options{Voters: 1})
	n := c.Nodes[0]
	script := fmt.Sprintf("ulimit -Sn 256; ulimit -Hn 1000; exec %q server --config %q", n.Binary, n.ConfigFile)
	n.WriteConfig()
	server := testcluster.Command(t.Context(), "sh", nil, "-ec", script)
	testkit.NoError(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() }) // the context kills it
	n.As("").Await(http.StatusOK, http.MethodGet, "/readyz", "")

	token := testcluster.FetchToken(n.As(""), testcluster.RootClient, testcluster.ClientSecret)
	metrics := n.As(token).Must(http.StatusOK, http.MethodGet, "/metrics", "").Text()
	// Go leaves the soft limit at the hard one, or one short of it.
	if !strings.Contains(metrics, "\nprocess_max_fds 999\n") && !strings.Contains(metrics, "\nprocess_max_fds 1000\n") {
		t.Errorf("the node does not use its hard limit:\n%s", metrics)
	}
	expectText(t, metrics, "\nprocess_open_fds ")
}

func TestRunbookEncryptTheDisk(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	n := c.Nodes[0]
	plant(n)
	token := n.Root().Must(http.StatusCreated, http.MethodPost, "/session/", `{"subject": "plain-to-see", "policy": "oauth"}`).Field("token")
	id := clusterStatus(t, c).Nodes[0].ID
	n.Stop()

	var stored strings.Builder
	testkit.NoError(t, filepath.WalkDir(n.DataDir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		stored.Write(content)
		return err
	}))
	for text, want := range map[string]bool{"plain-to-see": true, token: false, testcluster.ClusterSecret: false, testcluster.ClientSecret: false} {
		if strings.Contains(stored.String(), text) != want {
			t.Errorf("%q is on disk: %t", text, !want)
		}
	}

	volume := filepath.Join(t.TempDir(), "encrypted")
	testkit.NoError(t, os.CopyFS(volume, os.DirFS(n.DataDir)))
	n.Wipe()
	n.DataDir = volume
	c.StartAll()
	expectPlanted(t, n)
	if now := clusterStatus(t, c).Nodes[0].ID; now != id {
		t.Errorf("the node that moved was %s and is %s", id, now)
	}
}

func TestRunbookKeepAJournal(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	n := c.Followers()[0]
	plant(n)
	rejoin := []string{"rejoin", "--config", n.ConfigFile}
	expectExit(t, testcluster.Run(t, nil, "", append(rejoin, "--yes")...), 1, "locked")
	others := c.Others(n)
	for _, other := range others {
		other.Kill()
	}
	n.As("").Await(http.StatusServiceUnavailable, http.MethodGet, "/readyz", "")
	n.Root().Must(http.StatusAccepted, http.MethodDelete, "/session/kept", "")
	n.Kill()
	testkit.NoError(t, os.WriteFile(filepath.Join(n.DataDir, "raft.db"), []byte("rubbish"), 0o600))
	for _, other := range others {
		other.Start()
	}

	expectExit(t, testcluster.Run(t, nil, "no\n", rejoin...), 1)
	if n.Start().Wait() != 1 {
		t.Error("a damaged node started, so it was set aside without consent")
	}
	if r := testcluster.Run(t, nil, "yes\n", rejoin...); r.Code != 0 {
		t.Fatalf("%+v", r)
	}
	if old, _ := filepath.Glob(filepath.Join(n.DataDir, "before-rejoin-*", "raft.db")); len(old) != 1 {
		t.Errorf("the old logs are %q", old)
	}
	expectExit(t, testcluster.Run(t, nil, "", append(rejoin, "--yes")...), 1, "holds no node's data")
	c.StartAll()
	others[0].Root().Await(http.StatusGone, http.MethodGet, "/session/kept", "")
	waitMembers(t, c, "a:voter b:voter c:voter", 1)
}

func TestRunbookScheduledBackup(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1})
	dir := t.TempDir()
	const oldest, future, foreign = "dsm-20010101T000000.000Z.dsm", "dsm-29990101T000000.000Z.dsm", "dsm-2001-01-01.dsm"
	for _, name := range []string{oldest, future, foreign} {
		testkit.NoError(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	files := func() []string {
		names, err := fs.Glob(os.DirFS(dir), "*")
		testkit.NoError(t, err)
		return names
	}
	c.CLI("backup", "--keep", "2", dir)
	if got := files(); len(got) != 3 || got[0] != foreign || got[1] == oldest || got[2] != future {
		t.Fatalf("after the first backup the files are %q", got)
	}
	said := c.CLI("backup", "--keep", "1", dir)
	kept := files()
	if len(kept) != 2 || kept[0] != foreign || !strings.Contains(said, kept[1]) {
		t.Fatalf("after %q the files are %q", said, kept)
	}
	expectExit(t, c.TryCLI("backup", "--keep", "1", filepath.Join(dir, foreign)), 1, "needs a directory")
	if r := c.TryCLI("backup", "--keep", "0", dir); r.Code != 2 {
		t.Errorf("keeping none: %+v", r)
	}
	refused := testcluster.Run(t, append(c.CLIEnv(), "DSM_CLIENT_SECRET=wrong"), "", "backup", "--keep", "1", dir)
	if got := files(); refused.Code == 0 || !slices.Equal(got, kept) {
		t.Errorf("a backup that failed (%+v) left %q", refused, got)
	}
	c.CLI("restore", filepath.Join(dir, kept[1]))
}

// The Kubernetes manifests advertise the pod's bare IP address.
func TestAnAdvertisedHostNeedsNoPort(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Config: "node: {cluster_advertise: 127.0.0.1, gossip_advertise: 127.0.0.1}"})
	for i, member := range clusterStatus(t, c).Nodes {
		if member.Address != c.Nodes[i].ClusterAddress {
			t.Errorf("node %s is at %s, want %s", member.Name, member.Address, c.Nodes[i].ClusterAddress)
		}
	}
}

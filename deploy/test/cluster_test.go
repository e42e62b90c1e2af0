package deploytest

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// clientSecret is that of every client in nodeConfig.
const clientSecret = "a-secret-for-tests-only"

const nodeConfig = `
node: {name: %[1]s, region: %[2]s, listen: "127.0.0.1:%[3]s", cluster_listen: "127.0.0.1:%[4]s", gossip_listen: "127.0.0.1:%[5]s"}
cluster: {secret: a-cluster-secret-that-is-for-tests-only, expect: 3, join: [%[6]s]}
webhooks: {allow_networks: [127.0.0.0/8]}
realms:
  default:
    clients:
      - id: admin
        secret: &secret ` + clientSecret + `
        scopes: [dsm/admin, dsm/monitor, session/audit, session/create, session/invalidate, session/read, session/subscribe, session/update]
      - {id: auditor, secret: *secret, scopes: [session/audit]}
      - {id: prometheus, secret: *secret, scopes: [dsm/monitor]}
`

// cluster is three processes of the released binary, on loopback.
type cluster struct {
	urls  []string
	nodes []*process
	admin caller // at the first node
}

func startCluster(t *testing.T) *cluster {
	t.Helper()
	ports := freePorts(t, 9)
	join := `"127.0.0.1:` + strings.Join(ports[6:], `", "127.0.0.1:`) + `"`
	c := &cluster{}
	for i, region := range []string{"eu-west", "eu-north", "eu-central"} {
		config := fmt.Sprintf(nodeConfig, "abc"[i:i+1], region, ports[i], ports[3+i], ports[6+i], join)
		file := writeFile(t, filepath.Join(t.TempDir(), "dsm.yaml"), config)
		c.nodes = append(c.nodes, shell{dir: filepath.Dir(file)}.start(t, binary(), "server", "--config", file))
		c.urls = append(c.urls, "http://127.0.0.1:"+ports[i])
	}
	eventually(t, func() error { return caller{url: c.urls[0]}.try(http.MethodGet, "/readyz", "", http.StatusOK, nil) })
	c.admin = logIn(t, c.urls[0], "admin", clientSecret)
	c.admin.awaitThreeVoters(t)
	return c
}

// caller calls one node's API.
type caller struct {
	url, token string
}

func logIn(t *testing.T, nodeURL, clientID, secret string) caller {
	t.Helper()
	resp, err := http.PostForm(nodeURL+"/oauth/token",
		url.Values{"grant_type": {"client_credentials"}, "client_id": {clientID}, "client_secret": {secret}})
	must(t, err)
	defer resp.Body.Close()
	var answer struct {
		AccessToken string `json:"access_token"`
	}
	must(t, json.NewDecoder(resp.Body).Decode(&answer))
	if answer.AccessToken == "" {
		t.Fatalf("no token for %s: %s", clientID, resp.Status)
	}
	return caller{nodeURL, answer.AccessToken}
}

func (c caller) at(nodeURL string) caller { return caller{nodeURL, c.token} }

// try returns an error unless the answer has the wanted status. It decodes the
// answer into result, if that is not nil.
func (c caller) try(method, path, body string, want int, result any) error {
	req, err := http.NewRequest(method, c.url+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	resp, err := (&http.Client{Timeout: 15 * time.Second}).Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	switch {
	case err != nil:
		return err
	case resp.StatusCode != want:
		return fmt.Errorf("%s %s: got %s, want %d: %s", method, req.URL, resp.Status, want, answer)
	case result == nil:
		return nil
	}
	return json.Unmarshal(answer, result)
}

func (c caller) do(t *testing.T, method, path, body string, want int) {
	t.Helper()
	must(t, c.try(method, path, body, want, nil))
}

func sessionPath(id string) string { return "/session/" + url.PathEscape(id) }

func (c caller) createSession(t *testing.T, id, subject string) {
	t.Helper()
	c.do(t, http.MethodPut, sessionPath(id), `{"inactivity_window": "30m", "subject": `+quote(subject)+`}`, http.StatusCreated)
}

// subscribe makes a subscription whose receiver always answers with status.
func (c caller) subscribe(t *testing.T, name string, status int) {
	t.Helper()
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }))
	t.Cleanup(receiver.Close)
	c.do(t, http.MethodPut, "/subscriptions/"+url.PathEscape(name), `{"url": `+quote(receiver.URL)+`}`, http.StatusCreated)
}

// awaitThreeVoters waits until three voters serve, and returns the leader's name.
func (c caller) awaitThreeVoters(t *testing.T) string {
	t.Helper()
	var status struct {
		Leader string
		Nodes  []struct {
			Role    string
			Healthy bool
		}
	}
	eventually(t, func() error {
		if err := c.try(http.MethodGet, "/cluster", "", http.StatusOK, &status); err != nil {
			return err
		}
		serving := 0
		for _, node := range status.Nodes {
			if node.Healthy && node.Role == "voter" {
				serving++
			}
		}
		if serving != 3 || len(status.Nodes) != 3 || status.Leader == "" {
			return fmt.Errorf("the cluster is %+v", status)
		}
		return nil
	})
	return status.Leader
}

// quote makes a string literal for JSON or JavaScript.
func quote(s string) string {
	literal, _ := json.Marshal(s)
	return string(literal)
}

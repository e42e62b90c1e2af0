package deploytest

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const composeScript = "../compose/compose.sh"

// composeCluster is deploy/compose, under a name and on ports of its own.
type composeCluster struct {
	shell
	urls    map[string]string // by node
	stores  map[string]string // the addresses of their Redis ports
	secrets string
}

func composeUp(t *testing.T, env ...string) *composeCluster {
	t.Helper()
	project := fmt.Sprint("dsmtest", os.Getpid())
	image := project + ":latest"
	c := &composeCluster{urls: map[string]string{}, stores: map[string]string{}, secrets: filepath.Join(t.TempDir(), "secrets")}
	c.env = []string{"COMPOSE_PROJECT_NAME=" + project, "DSM_IMAGE=" + image, "DSM_SECRETS=" + c.secrets, "VERSION=" + testVersion}
	c.env = append(c.env, env...)
	ports := testkit.ReservePorts(t)
	for _, node := range []string{"a", "b", "c"} {
		port := ports.NextPort()
		c.urls[node] = "http://127.0.0.1:" + port
		c.env = append(c.env, "DSM_PORT_"+strings.ToUpper(node)+"="+port)
		port = ports.NextPort()
		c.stores[node] = "127.0.0.1:" + port
		c.env = append(c.env, "DSM_REDIS_PORT_"+strings.ToUpper(node)+"="+port)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(c.try(composeScript, "logs", "--no-color", "--tail", "40"))
		}
		c.run(t, "../compose/down.sh", "--volumes")
		c.run(t, "docker", "rmi", image)
	})
	c.run(t, "../compose/up.sh")
	return c
}

func (c *composeCluster) container(t *testing.T, node string) string {
	t.Helper()
	return c.run(t, composeScript, "ps", "-q", node)
}

// logIn uses the secret that up.sh made.
func (c *composeCluster) logIn(t *testing.T) operator {
	t.Helper()
	node := testkit.NewCaller(t, c.urls["a"])
	return operator{node.As(testcluster.FetchToken(node, "admin", readFile(t, filepath.Join(c.secrets, "admin")))), t}
}

func (c *composeCluster) store(t *testing.T, node string) *testkit.Redis {
	t.Helper()
	conn := testkit.DialRedis(t, c.stores[node])
	conn.Want("+OK", "AUTH", "admin", readFile(t, filepath.Join(c.secrets, "admin")))
	return conn
}

func TestCompose(t *testing.T) {
	c := composeUp(t)
	admin := c.logIn(t)
	leader := admin.awaitThreeVoters()
	admin.createSession("kept", "ann")
	admin.createSession("ended", "ann")
	c.store(t, "a").Want("+OK", "SET", "cart", "tea")
	checkImage(t, c, c.container(t, leader))

	t.Log("losing the leader's container")
	c.run(t, "docker", "rm", "--force", c.container(t, leader))
	survivor := admin.at(c.urls[map[string]string{"a": "b", "b": "c", "c": "a"}[leader]])
	survivor.Must(http.StatusOK, http.MethodGet, sessionPath("kept"), "")
	survivor.createSession("new", "ann")
	survivor.Must(http.StatusOK, http.MethodDelete, sessionPath("ended"), "")

	everyNodeAgrees := func() {
		t.Helper()
		admin.awaitThreeVoters()
		for node, url := range c.urls {
			c.store(t, node).Want("$tea", "GET", "cart")
			admin.at(url).Must(http.StatusOK, http.MethodGet, sessionPath("kept"), "")
			admin.at(url).Must(http.StatusOK, http.MethodGet, sessionPath("new"), "")
			admin.at(url).Must(http.StatusGone, http.MethodGet, sessionPath("ended"), "")
		}
	}
	c.run(t, composeScript, "up", "--detach")
	everyNodeAgrees()

	t.Log("down and up again, with the same secrets and volumes")
	c.run(t, "../compose/down.sh")
	c.run(t, "../compose/up.sh")
	everyNodeAgrees()
}

func checkImage(t *testing.T, c *composeCluster, container string) {
	t.Helper()
	if user := c.run(t, "docker", "inspect", "--format", "{{.Config.User}}", container); user != "65532:65532" {
		t.Errorf("the container runs as %q", user)
	}
	if ports := c.run(t, "docker", "inspect", "--format", "{{.Config.ExposedPorts}}", c.run(t, "docker", "inspect", "--format", "{{.Image}}", container)); !strings.Contains(ports, "7403/tcp") {
		t.Errorf("the image exposes %s", ports)
	}
	if version := c.run(t, "docker", "exec", container, "dsm", "version"); !strings.Contains(version, testVersion) {
		t.Errorf("the image's version is %q", version)
	}
	if roots := c.run(t, "docker", "cp", container+":/etc/ssl/certs/ca-certificates.crt", "-"); !strings.Contains(roots, "BEGIN CERTIFICATE") {
		t.Error("the image has no CA roots")
	}
	testkit.Eventually(t, func() error {
		if health := c.run(t, "docker", "inspect", "--format", "{{.State.Health.Status}}", container); health != "healthy" {
			return fmt.Errorf("the health check says %s", health)
		}
		return nil
	})
}

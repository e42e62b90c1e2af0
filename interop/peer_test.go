package interop

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// peer is an outside server with a directory and an address of its own. Its
// Caller sends requests to it.
type peer struct {
	testkit.Caller
	t       *testing.T
	dir     string
	address string
}

func newPeer(t *testing.T) *peer {
	t.Helper()
	// Workers drop root, and could not enter t.TempDir.
	dir, err := os.MkdirTemp("", "dsm-interop-")
	testkit.NoError(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	testkit.NoError(t, os.Chmod(dir, 0o755))
	address := testkit.ReservePorts(t).Next()
	return &peer{Caller: testkit.NewCaller(t, "http://"+address), t: t, dir: dir, address: address}
}

func (p *peer) url() string { return "http://" + p.address }

func (p *peer) write(name, content string) (path string) {
	p.t.Helper()
	path = filepath.Join(p.dir, name)
	testkit.NoError(p.t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

// start runs the server until the test ends, and waits until it listens.
func (p *peer) start(env []string, program string, args ...string) {
	p.t.Helper()
	var output bytes.Buffer
	cmd := testcluster.Command(context.Background(), program, env, args...)
	cmd.Stdout, cmd.Stderr = &output, &output
	// Apache signals its whole process group, and SIGKILL would orphan workers.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	testkit.NoError(p.t, cmd.Start())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = cmd.Wait() // the output tells why
	}()
	p.t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // fails only if it has ended
		<-ended
		if p.t.Failed() {
			log, _ := os.ReadFile(filepath.Join(p.dir, "error.log"))
			p.t.Logf("output of %s:\n%s%s", program, &output, log)
		}
	})
	testkit.Eventually(p.t, func() error {
		select {
		case <-ended:
			p.t.Fatalf("%s ended at once", program)
		default:
		}
		conn, err := net.Dial("tcp", p.address)
		if err == nil {
			conn.Close()
		}
		return err
	})
}

// shipped returns a file of deploy/gateways, aimed at the nodes' URLs and with
// further pairs of old and new text replaced.
func shipped(t *testing.T, name string, nodes [3]string, pairs ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("..", "deploy", "gateways", name))
	testkit.NoError(t, err)
	for i, node := range nodes {
		pairs = append(pairs, fmt.Sprintf("127.0.0.1:74%d0", i), strings.TrimPrefix(node, "http://"))
	}
	for i := 0; i < len(pairs); i += 2 {
		if !bytes.Contains(content, []byte(pairs[i])) {
			t.Fatalf("%s does not contain %q", name, pairs[i])
		}
	}
	return strings.NewReplacer(pairs...).Replace(string(content))
}

func (p *peer) startNginx(site string) {
	p.t.Helper()
	conf := p.write("nginx.conf", `daemon off; pid nginx.pid; events {}
		http {
			access_log off;
			client_body_temp_path body; proxy_temp_path proxy;
			fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
			`+site+"}")
	p.start(nil, "nginx", "-p", p.dir, "-e", "stderr", "-c", conf)
}

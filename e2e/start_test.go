package e2e

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestDevPrintsCommandsThatWorkWhenPasted(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("curl"); err != nil {
		t.Skip("curl is not installed")
	}
	binary, scratch := testcluster.Binary(t, ""), t.TempDir()
	ctx, cancel := context.WithTimeout(t.Context(), 2*testkit.Patience)
	defer cancel()
	dev := testcluster.Command(ctx, binary, []string{"TMPDIR=" + scratch}, "dev", "--port", testkit.ReservePorts(t).NextPort())
	var log strings.Builder
	dev.Dir, dev.Stderr = scratch, &log
	stdout, err := dev.StdoutPipe()
	if err == nil {
		err = dev.Start()
	}
	if err != nil {
		t.Fatal(err)
	}

	var script, printed string
	for lines := bufio.NewScanner(stdout); lines.Scan() && !strings.Contains(lines.Text(), "Ctrl-C"); {
		if printed += lines.Text() + "\n"; strings.HasPrefix(lines.Text(), "  ") {
			script += lines.Text() + "\n"
		}
	}
	expectText(t, printed, "/ui/#token=")
	pasted, err := testcluster.Command(ctx, "sh", []string{"DSM=" + binary, "no_proxy=*"}, "-ec", script+`"$DSM" status`).Output()
	if err != nil {
		t.Errorf("%v from:\n%s", err, script)
	}
	statuses := strings.Join(regexp.MustCompile(`HTTP/1.1 \d+`).FindAllString(string(pasted), -1), ", ")
	expectText(t, statuses, "HTTP/1.1 201, HTTP/1.1 200, HTTP/1.1 200, HTTP/1.1 410")
	expectText(t, string(pasted), "can take 1 more failure")
	store, err := url.Parse(regexp.MustCompile(`redis://\S+`).FindString(script))
	testkit.NoError(t, err)
	secret, _ := store.User.Password()
	redis := testkit.DialRedis(t, store.Host)
	redis.Want("+OK", "AUTH", store.User.Username(), secret)
	redis.Want("+OK", "SET", "cookie", redis.Text("DSM.LOGIN", "alice"))

	if err := dev.Process.Signal(os.Interrupt); err != nil {
		t.Error(err)
	}
	if err := dev.Wait(); err != nil {
		t.Errorf("%v\n%s", err, &log)
	}
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("it left %v behind", left)
	}
}

func TestRunbookFirstStart(t *testing.T) {
	t.Parallel()
	dir, port := filepath.Join(t.TempDir(), "new cluster"), testkit.ReservePorts(t).NextPort()
	first := testcluster.Run(t, nil, "", "init", dir, "--port", port)
	secret, err := os.ReadFile(filepath.Join(dir, "cluster.secret"))
	if err != nil {
		t.Fatalf("%v after %+v", err, first)
	}
	if again := testcluster.Run(t, nil, "", "init", dir); again.Code != 1 || !strings.Contains(again.Stderr, "exists already") {
		t.Errorf("a second init: %+v", again)
	}
	if info, err := os.Stat(filepath.Join(dir, "cluster.secret")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the secret's file: %v, %v", info, err)
	}

	// Borrow the certificate that init makes for other machines, to serve TLS on loopback.
	remote := t.TempDir()
	testcluster.Run(t, nil, "", "init", remote, "--hosts", "a.example,192.0.2.1,2001:db8::1")
	for _, name := range []string{"a", "b", "c"} {
		if r := testcluster.Run(t, nil, "", "config", "check", filepath.Join(remote, name+".yaml")); r.Code != 0 || r.Stderr != "" {
			t.Errorf("%+v", r)
		}
	}
	withTLS := []string{"DSM_NODE_TLS_CERT=" + filepath.Join(remote, "tls.crt"), "DSM_NODE_TLS_KEY=" + filepath.Join(remote, "tls.key")}

	var servers []*exec.Cmd
	var logs [3]strings.Builder
	for i, name := range []string{"a", "b", "c"} {
		server := testcluster.Command(t.Context(), testcluster.Binary(t, ""), withTLS, "server", "--config", filepath.Join(dir, name+".yaml"))
		server.Stderr = &logs[i]
		if err := server.Start(); err != nil {
			t.Fatal(err)
		}
		servers = append(servers, server)
	}
	env := []string{"DSM_URL=https://127.0.0.1:" + port, "DSM_CLIENT_ID=admin", "DSM_CLIENT_SECRET_FILE=" + filepath.Join(dir, "admin.secret")}
	status := testcluster.Run(t, append(env, "DSM_CA_FILE="+filepath.Join(remote, "tls.crt")), "", "status", "--wait", "50s")
	expectText(t, status.Stdout+status.Stderr, "leader", "can take 1 more failure")
	expectText(t, testcluster.Run(t, env, "", "health").Stderr, "certificate")
	printed, err := testcluster.Command(t.Context(), "sh", nil, "-ec", regexp.MustCompile(`export REDIS_URL=.*`).FindString(first.Stdout)+`; printf %s "$REDIS_URL"`).Output()
	testkit.NoError(t, err)
	store, err := url.Parse(string(printed))
	testkit.NoError(t, err)
	roots, cert := x509.NewCertPool(), filepath.Join(remote, "tls.crt")
	roots.AppendCertsFromPEM([]byte(readFiles(t, cert)[cert]))
	conn, err := tls.Dial("tcp", store.Host, &tls.Config{RootCAs: roots, ServerName: "a.example"})
	testkit.NoError(t, err)
	redis := testkit.NewRedis(t, conn)
	redis.Want("+OK", "AUTH", store.User.String())
	redis.Want("+OK", "SET", "cookie", redis.Text("DSM.LOGIN", "alice"))

	for i, server := range servers {
		if err := errors.Join(server.Process.Signal(syscall.SIGTERM), server.Wait()); err != nil {
			t.Errorf("%v\n%s", err, &logs[i])
		}
		if strings.Contains(logs[i].String(), strings.TrimSpace(string(secret))) {
			t.Error("the cluster secret is in the log")
		}
	}
}

package httpkit

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log/slog"
	"math/big"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/internal/certificate"
)

// pipeListener connects in memory, so that a test can use fake time.
type pipeListener struct {
	conns  chan net.Conn
	closed chan struct{}
}

func (l pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l pipeListener) Close() error   { close(l.closed); return nil }
func (l pipeListener) Addr() net.Addr { return &net.UnixAddr{Name: "pipe"} }

// send writes text on a new connection, and returns the body of the answer.
func (l pipeListener) send(text string) (string, error) {
	near, far := net.Pipe()
	defer near.Close()
	l.conns <- far
	fmt.Fprint(near, text)
	resp, err := http.ReadResponse(bufio.NewReader(near), nil)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return string(body), err
}

func TestOnlyRoutesThatAskOutlastTheTimeouts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := func(w http.ResponseWriter, r *Request) error {
			if r.Param("kind") == "poll" {
				AllowTime(w, time.Hour)
			}
			select {
			case <-time.After(time.Hour):
				fmt.Fprint(w, "waited")
			case <-r.Closing():
				fmt.Fprint(w, "closing")
			}
			return nil
		}
		server, err := NewServer(ServerConfig{Handler: New(Config{}, Route{Pattern: "/{kind}", Public: true, Handler: slow})})
		if err != nil {
			t.Fatal(err)
		}
		l := pipeListener{make(chan net.Conn), make(chan struct{})}
		served := make(chan error, 1)
		go func() { served <- server.Serve(l) }()

		start := time.Now()
		if _, _ = l.send("GET /poll HTTP/1.1\r\nHost"); time.Since(start) > readHeaderTimeout+time.Second {
			t.Errorf("half a header held a connection for %v", time.Since(start))
		}
		if body, err := l.send("GET /other HTTP/1.1\r\nHost: x\r\n\r\n"); err == nil {
			t.Errorf("an ordinary route answered %q after an hour", body)
		}
		const poll = "GET /poll HTTP/1.1\r\nHost: x\r\n\r\n"
		if body, err := l.send(poll); body != "waited" {
			t.Errorf("a long poll got %q, %v", body, err)
		}
		stopped := make(chan error, 1)
		time.AfterFunc(time.Minute, func() { stopped <- server.Shutdown(context.Background()) })
		if body, err := l.send(poll); body != "closing" {
			t.Errorf("a long poll at shutdown got %q, %v", body, err)
		}
		if stop, serve := <-stopped, <-served; stop != nil || serve != nil {
			t.Errorf("Shutdown: %v, Serve: %v", stop, serve)
		}
	})
}

func selfSignedPEM(t *testing.T, serial int64) (cert, key []byte) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{SerialNumber: big.NewInt(serial)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	pkcs8, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		t.Fatal(err)
	}
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: pkcs8})
}

func TestARenewedCertificateIsUsedOnceBothFilesAreWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		certFile, keyFile := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
		save := func(file string, text []byte) {
			if err := os.WriteFile(file, []byte("\uFEFF"+strings.ReplaceAll(string(text), "\n", "\r\n")), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := NewServer(ServerConfig{TLSCert: certFile, TLSKey: keyFile}); err == nil || !strings.Contains(err.Error(), "node.tls_cert") {
			t.Errorf("a missing certificate gave %v", err)
		}
		cert, key := selfSignedPEM(t, 1)
		save(certFile, cert)
		save(keyFile, key)
		var log strings.Builder
		c, err := certificate.Serve(certFile, keyFile, slog.New(slog.NewTextHandler(&log, nil)))
		if err != nil {
			t.Fatal(err)
		}
		expect := func(serial int64) {
			t.Helper()
			time.Sleep(certificate.Recheck)
			if got, _ := c.GetCertificate(nil); got.Leaf.SerialNumber.Int64() != serial {
				t.Errorf("serving certificate %v, want %d", got.Leaf.SerialNumber, serial)
			}
		}
		cert, key = selfSignedPEM(t, 2)
		save(certFile, cert)
		expect(1)
		expect(1)
		save(keyFile, key)
		expect(2)
		if warnings := strings.Count(log.String(), "level=WARN"); warnings != 1 {
			t.Errorf("want one warning, got: %s", &log)
		}
	})
}

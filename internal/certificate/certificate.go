// Package certificate serves a node's TLS certificate, and follows its files
// when it is renewed.
package certificate

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/internal/config"
)

// Recheck is how long a handshake may rely on the files last read.
const Recheck = time.Second

// certificate follows a pair of PEM files. It compares their contents, since
// times and sizes miss a swapped symbolic link or a copy that keeps its dates.
type certificate struct {
	certFile, keyFile string
	logger            *slog.Logger

	mu              sync.Mutex
	current         *tls.Certificate
	certPEM, keyPEM []byte // of current
	checked         time.Time
	lastFailure     string
}

// Serve returns the TLS settings of a port for clients. It fails if the files cannot be used.
func Serve(certFile, keyFile string, logger *slog.Logger) (*tls.Config, error) {
	c := &certificate{certFile: certFile, keyFile: keyFile, logger: logger, checked: time.Now()}
	if _, err := c.reload(); err != nil {
		return nil, err
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: c.get}, nil
}

// get keeps the old certificate while the files are unusable, as they are
// between the two writes of a renewal.
func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) < Recheck {
		return c.current, nil
	}
	c.checked = time.Now()
	switch changed, err := c.reload(); {
	case err != nil && err.Error() != c.lastFailure:
		c.lastFailure = err.Error()
		c.logger.Warn("keeping the old TLS certificate", "error", err)
	case changed:
		c.lastFailure = ""
		c.logger.Info("loaded a new TLS certificate", "file", c.certFile)
	}
	return c.current, nil
}

func (c *certificate) reload() (changed bool, err error) {
	certPEM, err := config.ReadTextFile(c.certFile)
	if err != nil {
		return false, fmt.Errorf("node.tls_cert: %w", err)
	}
	keyPEM, err := config.ReadTextFile(c.keyFile)
	if err != nil {
		return false, fmt.Errorf("node.tls_key: %w", err)
	}
	if c.current != nil && bytes.Equal(certPEM, c.certPEM) && bytes.Equal(keyPEM, c.keyPEM) {
		return false, nil
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return false, fmt.Errorf("node.tls_cert %s with node.tls_key %s: %w", c.certFile, c.keyFile, err)
	}
	c.current, c.certPEM, c.keyPEM = &pair, certPEM, keyPEM
	return true, nil
}

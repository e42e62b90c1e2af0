package httpkit

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"
)

// certificateRecheck is how long a handshake may rely on the files last read.
const certificateRecheck = time.Second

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

func loadCertificate(certFile, keyFile string, logger *slog.Logger) (*certificate, error) {
	c := &certificate{certFile: certFile, keyFile: keyFile, logger: logger, checked: time.Now()}
	_, err := c.reload()
	return c, err
}

// get keeps the old certificate while the files are unusable, as they are
// between the two writes of a renewal.
func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.checked) < certificateRecheck {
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
	certPEM, err := readPEM(c.certFile)
	if err != nil {
		return false, fmt.Errorf("node.tls_cert: %w", err)
	}
	keyPEM, err := readPEM(c.keyFile)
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

// readPEM undoes what Windows editors do to a text file.
func readPEM(file string) ([]byte, error) {
	raw, err := os.ReadFile(file)
	if text, ok := toUTF8(raw); ok {
		return text, err
	}
	return raw, err
}

// quietHandshakes turns net/http's lines about failed handshakes, which any
// port scan or TCP probe causes, into debug lines.
type quietHandshakes struct{ slog.Handler }

func (h quietHandshakes) Handle(ctx context.Context, record slog.Record) error {
	if strings.HasPrefix(record.Message, "http: TLS handshake error") {
		if record.Level = slog.LevelDebug; !h.Enabled(ctx, record.Level) {
			return nil
		}
	}
	return h.Handler.Handle(ctx, record)
}

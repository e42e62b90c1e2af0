package main

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/internal/config"
)

const (
	// certificateLife is the longest that Apple's systems accept.
	certificateLife = 825 * config.Day
	authorityLife   = 30 * 365 * config.Day
	// certificateName is the common name of every node's certificate that dsm has made.
	certificateName = "dsm"

	certFile, keyFile                   = "tls.crt", "tls.key"
	authorityCertFile, authorityKeyFile = "ca.crt", "ca.key"
)

// authority signs the nodes' certificates. Clients trust it, and so need no change
// when a certificate is renewed or names more hosts.
type authority struct {
	cert *x509.Certificate
	key  crypto.PrivateKey
}

func pemText(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func newKey() (key *ecdsa.PrivateKey, text string, err error) {
	if key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
		return nil, "", err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return key, pemText("PRIVATE KEY", der), err
}

func newAuthority() (a authority, keyText string, err error) {
	key, keyText, err := newKey()
	if err != nil {
		return a, "", err
	}
	template := &x509.Certificate{
		// Clients that trust several clusters tell their authorities apart by name.
		Subject:   pkix.Name{CommonName: "dsm authority " + rand.Text()[:8]},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(authorityLife),
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return a, "", err
	}
	cert, err := x509.ParseCertificate(der)
	return authority{cert, key}, keyText, err
}

func (a authority) certText() string { return pemText("CERTIFICATE", a.cert.Raw) }

// issue returns a certificate for the hosts, followed by the authority's own. So a
// client that is given the file to trust accepts later certificates too.
func (a authority) issue(key crypto.PublicKey, hosts []string) (string, error) {
	cert := &x509.Certificate{
		Subject:   pkix.Name{CommonName: certificateName},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(certificateLife - time.Hour),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			cert.IPAddresses = append(cert.IPAddresses, ip)
		} else {
			cert.DNSNames = append(cert.DNSNames, host)
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, cert, a.cert, key, a.key)
	return pemText("CERTIFICATE", der) + a.certText(), err
}

// withLoopback returns the hosts and this machine's own names, each once.
func withLoopback(hosts []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(append([]string{"localhost", "127.0.0.1", "::1"}, hosts...))))
}

// newCertificateFiles returns the files of a new authority and of its first certificate, by name.
func newCertificateFiles(hosts []string) (map[string]string, error) {
	a, authorityKey, err := newAuthority()
	if err != nil {
		return nil, err
	}
	key, keyText, err := newKey()
	if err != nil {
		return nil, err
	}
	cert, err := a.issue(key.Public(), withLoopback(hosts))
	return map[string]string{authorityCertFile: a.certText(), authorityKeyFile: authorityKey, certFile: cert, keyFile: keyText}, err
}

func certificateCommand() *cobra.Command {
	var hosts []string
	cmd := &cobra.Command{
		Use:   "certificate DIR",
		Short: "Renew the certificate that init made, and add hosts to it",
		Long: `Replace tls.crt in DIR, a directory that init wrote, by a new certificate for
the same hosts and those in --hosts. The key stays, and so does the authority that
clients trust. Copy the file to each node, which picks it up by itself.`,
		Example: "  dsm certificate prod --hosts 10.0.0.4,10.0.0.5",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			for i, host := range hosts {
				if hosts[i] = strings.TrimSpace(host); !isHost(strings.TrimPrefix(hosts[i], "*.")) {
					return usagef("%q is not a host name or an IP address", host)
				}
			}
			return newOutput(cmd).renewCertificate(args[0], hosts)
		},
	}
	cmd.Flags().StringSliceVar(&hosts, "hosts", nil, "more names or IP addresses, such as those of new nodes or of a load balancer")
	return cmd
}

func readKeyPair(dir, cert, key string) (tls.Certificate, error) {
	certText, certErr := config.ReadTextFile(filepath.Join(dir, cert))
	keyText, keyErr := config.ReadTextFile(filepath.Join(dir, key))
	if err := errors.Join(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	pair, err := tls.X509KeyPair(certText, keyText)
	if err != nil {
		return pair, fmt.Errorf("%s and %s in %s: %w", cert, key, dir, err)
	}
	return pair, nil
}

func (o output) renewCertificate(dir string, hosts []string) error {
	pair, err := readKeyPair(dir, certFile, keyFile)
	if err != nil {
		return err
	}
	old, path := pair.Leaf, filepath.Join(dir, certFile)
	if old.Subject.CommonName != certificateName {
		return fmt.Errorf("%s was not made by dsm, so it stays as it is; renew it where it came from", path)
	}
	a, err := o.authorityFor(dir, old)
	if err != nil {
		return err
	}
	hosts = append(hosts, old.DNSNames...)
	for _, ip := range old.IPAddresses {
		hosts = append(hosts, ip.String())
	}
	hosts = withLoopback(hosts)
	text, err := a.issue(old.PublicKey, hosts)
	if err == nil {
		err = o.replaceText(path, text)
	}
	if err != nil {
		return err
	}
	result := struct {
		File  string   `json:"file"`
		Hosts []string `json:"hosts"`
	}{path, hosts}
	return o.result(result, "Wrote %s, valid for %s, for %s. Copy it to each node.", path, config.Duration(certificateLife), strings.Join(hosts, ", "))
}

// authorityFor reads the directory's authority. The first release's init made a
// self-signed certificate and no authority, so for such a certificate it makes one.
func (o output) authorityFor(dir string, old *x509.Certificate) (authority, error) {
	certPath := filepath.Join(dir, authorityCertFile)
	if _, err := os.Stat(certPath); !errors.Is(err, fs.ErrNotExist) || old.Issuer.CommonName != certificateName {
		pair, err := readKeyPair(dir, authorityCertFile, authorityKeyFile)
		return authority{pair.Leaf, pair.PrivateKey}, err
	}
	a, keyText, err := newAuthority()
	if err == nil {
		err = o.replaceText(filepath.Join(dir, authorityKeyFile), keyText)
	}
	if err == nil {
		err = o.replaceText(certPath, a.certText()+pemText("CERTIFICATE", old.Raw))
	}
	if err == nil {
		o.note("Warning: the old certificate was self-signed. First make every client trust %s, which admits both the old and the new one.", certPath)
	}
	return a, err
}

// replaceText keeps the permissions of the file that it replaces, which a node may be reading.
func (o output) replaceText(path, text string) error {
	old, statErr := os.Stat(path)
	return o.writeWhole(path, func(w io.Writer) error {
		if f, isFile := w.(*os.File); isFile && statErr == nil {
			if owner, ok := old.Sys().(*syscall.Stat_t); ok {
				_ = f.Chown(int(owner.Uid), int(owner.Gid)) // only root may give a file away
			}
			if err := f.Chmod(old.Mode().Perm()); err != nil {
				return err
			}
		}
		_, err := io.WriteString(w, text)
		return err
	})
}

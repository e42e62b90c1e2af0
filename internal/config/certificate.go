package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"time"
)

// CertificateNotice is how long before its end a certificate is warned of. It is
// below the 30 days at which automatic renewals are usually made.
const CertificateNotice = 21 * Day

// Validity is the time in which every certificate of a chain is valid. It is zero without TLS.
type Validity struct{ From, Until time.Time }

// Fault completes a sentence about the certificate, or is empty if all is well.
func (v Validity) Fault(now time.Time) string {
	date := func(t time.Time) string { return t.UTC().Format(time.RFC3339) }
	switch {
	case v.Until.IsZero():
		return ""
	case now.After(v.Until):
		return "expired at " + date(v.Until) + ", so clients refuse it; renew it"
	case now.Before(v.From):
		return "is not valid before " + date(v.From) + ", so clients refuse it"
	case v.Until.Sub(now) < CertificateNotice:
		return "expires soon, at " + date(v.Until) + "; renew it"
	}
	return ""
}

// ReadCertificate checks the files of tls_cert and tls_key as they are now.
func (n *Node) ReadCertificate() (v Validity, err error) {
	if n.TLSCert == "" {
		return v, nil
	}
	cert, err := ReadTextFile(n.TLSCert)
	if err != nil {
		return v, err
	}
	key, err := ReadTextFile(n.TLSKey)
	if err != nil {
		return v, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return v, err
	}
	for _, der := range pair.Certificate {
		link, err := x509.ParseCertificate(der)
		if err != nil {
			continue // the first has been parsed already, and clients may not need this one
		}
		if link.NotBefore.After(v.From) {
			v.From = link.NotBefore
		}
		if v.Until.IsZero() || link.NotAfter.Before(v.Until) {
			v.Until = link.NotAfter
		}
	}
	return v, nil
}

func (c *Config) certificateWarnings(now time.Time) []string {
	validity, _ := c.Node.ReadCertificate() // loading has reported files that are unusable
	if fault := validity.Fault(now); fault != "" {
		return []string{fmt.Sprintf("the TLS certificate in %s (node.tls_cert) %s", c.Node.TLSCert, fault)}
	}
	return nil
}

package peer

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"sync/atomic"
	"time"
)

// credentials are a node's side of mutual TLS. Every holder of the cluster
// secret derives the same authority and signs its own certificate, which names
// its node id and cluster id.
type credentials struct {
	node      string
	authority ed25519.PrivateKey
	trusted   []ed25519.PublicKey
	current   atomic.Pointer[tls.Certificate]
}

// newCredentials signs with the first seed and trusts all of them.
func newCredentials(seeds [][]byte, node, cluster string) (*credentials, error) {
	c := &credentials{node: node, authority: ed25519.NewKeyFromSeed(seeds[0])}
	for _, seed := range seeds {
		c.trusted = append(c.trusted, ed25519.NewKeyFromSeed(seed).Public().(ed25519.PublicKey))
	}
	return c, c.issue(cluster)
}

func (c *credentials) issue(cluster string) error {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1),
		Subject:      pkix.Name{CommonName: c.node, SerialNumber: cluster},
		NotBefore:    time.Unix(0, 0),
		NotAfter:     time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	}
	issuer := &x509.Certificate{Subject: pkix.Name{CommonName: "dsm cluster"}}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer, public, c.authority)
	if err != nil {
		return fmt.Errorf("make the node's certificate: %w", err)
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		return fmt.Errorf("read the node's certificate back: %w", err)
	}
	c.current.Store(&tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private, Leaf: leaf})
	return nil
}

// config returns the settings for either end. An empty wantNode admits any node.
func (c *credentials) config(wantNode string, protocols ...string) *tls.Config {
	own := c.current.Load()
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		Certificates:           []tls.Certificate{*own},
		NextProtos:             protocols,
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
		// VerifyConnection replaces the usual check, which would tie nodes to
		// host names and to their wall clocks.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) error {
			return c.verify(state, own.Leaf.Subject.SerialNumber, wantNode)
		},
	}
}

func (c *credentials) verify(state tls.ConnectionState, cluster, wantNode string) error {
	if len(state.PeerCertificates) == 0 {
		return errors.New("the peer sent no certificate")
	}
	cert := state.PeerCertificates[0]
	signedBy := func(key ed25519.PublicKey) bool { return ed25519.Verify(key, cert.RawTBSCertificate, cert.Signature) }
	protocol, _ := negotiated(state)
	switch {
	case !slices.ContainsFunc(c.trusted, signedBy):
		return errors.New("the peer has a different cluster secret")
	case wantNode != "" && cert.Subject.CommonName != wantNode:
		return fmt.Errorf("node %s answered in place of node %s", cert.Subject.CommonName, wantNode)
	case protocol == Forming:
		return nil
	case cluster == "" || cert.Subject.SerialNumber != cluster:
		return fmt.Errorf("the peer's cluster id is %q and ours is %q", cert.Subject.SerialNumber, cluster)
	}
	return nil
}

//go:build linux

package testbed

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

// A Provider is the identity provider whose logouts the nodes accept. It serves
// its key over https, as nodes demand of any address but loopback.
type Provider struct {
	URL    string
	CAFile string // holds its self-signed certificate

	key     jose.JSONWebKey
	server  *http.Server
	serving sync.WaitGroup
}

func startProvider(address netip.Addr, dir string) (*Provider, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{IPAddresses: []net.IP{address.AsSlice()}, NotAfter: time.Now().AddDate(1, 0, 0)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	p := &Provider{CAFile: filepath.Join(dir, "provider.crt"), key: jose.JSONWebKey{Key: key, KeyID: "provider"}}
	if err := os.WriteFile(p.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), 0o600); err != nil {
		return nil, err
	}
	listener, err := tls.Listen("tcp", netip.AddrPortFrom(address, 0).String(), &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
	})
	if err != nil {
		return nil, err
	}
	p.URL = "https://" + listener.Addr().String()
	p.server = &http.Server{
		Handler: http.HandlerFunc(p.serveKeys), ReadHeaderTimeout: time.Minute,
		ErrorLog: slog.NewLogLogger(slog.DiscardHandler, slog.LevelError), // killed nodes break off handshakes
	}
	p.serving.Go(func() { _ = p.server.Serve(listener) }) // a failure shows as logouts that are never answered
	return p, nil
}

func (p *Provider) serveKeys(w http.ResponseWriter, _ *http.Request) {
	_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{p.key.Public()}}) // the node may be gone
}

// Sign adds the issuer and the audience to the claims, and returns a JWT of the given type.
func (p *Provider) Sign(typ string, claims any) (string, error) {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: p.key}, new(jose.SignerOptions).WithType(jose.ContentType(typ)))
	if err != nil {
		return "", err
	}
	return jwt.Signed(signer).Claims(claims).Claims(jwt.Claims{Issuer: p.URL, Audience: jwt.Audience{ClientID}}).Serialize()
}

func (p *Provider) close() {
	p.server.Close()
	p.serving.Wait()
}

package config

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
)

const minRSABits = 2048

// readPEM returns the text of the file that a key names, if it names one.
func (l *loader) readPEM(key string, path *string) (text []byte, ok bool) {
	if *path == "" {
		return nil, false
	}
	l.anchor(key, path)
	text, err := ReadTextFile(*path)
	if err != nil {
		l.failf(key, "%w", err)
	}
	return text, err == nil
}

// readRoots returns the system's roots with those of a file added. Without a
// file it returns nil, which package tls takes as the system's roots.
func (l *loader) readRoots(key string, path *string) *x509.CertPool {
	text, ok := l.readPEM(key, path)
	if !ok {
		return nil
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if !roots.AppendCertsFromPEM(text) {
		l.failf(key, "%s holds no PEM certificate", *path)
	}
	return roots
}

func (l *loader) readRSAKey(key string, path *string) *rsa.PrivateKey {
	text, ok := l.readPEM(key, path)
	if !ok {
		return nil
	}
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		private, _ := x509.ParsePKCS1PrivateKey(block.Bytes)
		if parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes); err == nil {
			private, _ = parsed.(*rsa.PrivateKey)
		}
		if private != nil && private.N.BitLen() >= minRSABits {
			return private
		}
	}
	l.failf(key, "%s holds no unencrypted RSA private key of at least %d bits in PEM", *path, minRSABits)
	return nil
}

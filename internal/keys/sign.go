package keys

import (
	"context"
	"crypto"
	"crypto/rsa"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

// ErrInvalid means that a token was not signed by the realm as the given type.
var ErrInvalid = errors.New("not a token signed by this realm")

// Sign returns payload as a compact JWS of type typ under the realm's current key.
func (m *Manager) Sign(ctx context.Context, realm string, alg jose.SignatureAlgorithm, typ string, payload []byte) (string, error) {
	v, err := m.viewWith(ctx, realm, alg)
	if err != nil {
		return "", err
	}
	i := v.signing(alg, m.cluster.Now())
	if i < 0 {
		return "", fmt.Errorf("realm %s has no %s key", realm, alg)
	}
	private, err := v.private[i]()
	if err != nil {
		return "", err
	}
	return sign(private, v.Keys[i].ID, alg, typ, payload)
}

// SignWith is Sign under an operator's own RSA key. An empty id stands for the
// key's thumbprint.
func SignWith(private *rsa.PrivateKey, id, typ string, payload []byte) (string, error) {
	if id == "" {
		var err error
		if id, err = thumbprint(private.Public()); err != nil {
			return "", err
		}
	}
	return sign(private, id, RS256, typ, payload)
}

func sign(private crypto.PrivateKey, id string, alg jose.SignatureAlgorithm, typ string, payload []byte) (string, error) {
	signer, err := jose.NewSigner(
		jose.SigningKey{Algorithm: alg, Key: jose.JSONWebKey{Key: private, KeyID: id}},
		new(jose.SignerOptions).WithType(jose.ContentType(typ)))
	if err != nil {
		return "", fmt.Errorf("sign: %w", err)
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", fmt.Errorf("sign: %w", err)
	}
	return signed.CompactSerialize()
}

// Verify returns the payload of a compact JWS of type typ that one of the
// realm's published keys signed. It looks at no claim. An unknown key id is
// refused only once this node has caught up with the cluster.
func (m *Manager) Verify(ctx context.Context, realm, typ, token string) ([]byte, error) {
	signed, err := jose.ParseSignedCompact(token, algorithms())
	if err != nil {
		return nil, ErrInvalid
	}
	header := signed.Signatures[0].Protected
	if got, _ := header.ExtraHeaders[jose.HeaderType].(string); !strings.EqualFold(got, typ) {
		return nil, ErrInvalid
	}
	public, err := m.find(realm, header)
	if errors.Is(err, ErrInvalid) {
		if err := m.cluster.Barrier(ctx); err != nil {
			return nil, err
		}
		public, err = m.find(realm, header)
	}
	if err != nil {
		return nil, err
	}
	payload, err := signed.Verify(public)
	if err != nil {
		return nil, ErrInvalid
	}
	return payload, nil
}

func (m *Manager) find(realm string, header jose.Header) (crypto.PublicKey, error) {
	v, err := m.view(realm)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(v.public, func(k jose.JSONWebKey) bool {
		return k.KeyID == header.KeyID && k.Algorithm == header.Algorithm
	})
	if i < 0 {
		return nil, ErrInvalid
	}
	return v.public[i].Key, nil
}

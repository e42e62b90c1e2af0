package testreceiver

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math/big"
	"slices"

	"github.com/golang-jwt/jwt/v5"
)

// Message is a token of any format, with the claims of all of them.
type Message struct {
	Token string     `json:"-"`
	JOSE  JOSEHeader `json:"-"`
	jwt.RegisteredClaims

	// Format dsm.
	States       []string `json:"states"`
	After        string   `json:"after"`
	Cursor       string   `json:"cursor"`
	Missed       bool     `json:"missed"`
	CompleteAsOf float64  `json:"complete_as_of"`
	Sessions     []struct {
		ID              string `json:"id"`
		State           string `json:"state"`
		EndedAt         string `json:"ended_at"`
		MandatoryExpiry string `json:"mandatory_expiry"`
	} `json:"sessions"`

	// The one-event formats.
	SID         string                     `json:"sid"`
	Transaction string                     `json:"txn"`
	SubjectID   SubjectID                  `json:"sub_id"`
	Events      map[string]json.RawMessage `json:"events"`
}

// JOSEHeader is a token's protected header.
type JOSEHeader struct{ Algorithm, Type, KeyID string }

// SubjectID is a subject identifier of RFC 9493.
type SubjectID struct {
	Format, ID, Iss, Sub string
	Session, User        *SubjectID
}

// Read decodes a token without verifying it.
func Read(token string) (Message, error) {
	m := Message{Token: token}
	parsed, _, err := jwt.NewParser().ParseUnverified(token, &m)
	if err != nil {
		return m, err
	}
	m.JOSE.Algorithm = parsed.Method.Alg()
	m.JOSE.Type, _ = parsed.Header["typ"].(string)
	m.JOSE.KeyID, _ = parsed.Header["kid"].(string)
	return m, nil
}

// SessionIDs returns the sessions that m is about.
func (m *Message) SessionIDs() []string {
	var ids []string
	for _, s := range m.Sessions {
		ids = append(ids, s.ID)
	}
	if m.SID != "" {
		ids = append(ids, m.SID)
	}
	if m.SubjectID.Session != nil {
		ids = append(ids, m.SubjectID.Session.ID)
	}
	return ids
}

// Verify checks m's signature against a key set in JSON, and its iss, aud, iat and any exp.
func (m *Message) Verify(keySet []byte, issuer, audience string) error {
	_, err := jwt.Parse(m.Token, func(*jwt.Token) (any, error) { return findKey(keySet, m.JOSE) },
		jwt.WithValidMethods([]string{"ES256", "RS256"}), jwt.WithIssuer(issuer), jwt.WithAudience(audience), jwt.WithIssuedAt())
	return err
}

func findKey(keySet []byte, header JOSEHeader) (any, error) {
	var set struct {
		Keys []struct{ Kid, Alg, Kty, X, Y, N, E string }
	}
	if err := json.Unmarshal(keySet, &set); err != nil {
		return nil, err
	}
	raw := func(s string) []byte {
		b, _ := base64.RawURLEncoding.DecodeString(s) // a bad number fails the signature
		return b
	}
	for _, k := range set.Keys {
		switch {
		case k.Kid != header.KeyID || k.Alg != header.Algorithm:
		case k.Kty == "EC":
			return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, raw(k.X), raw(k.Y)))
		case k.Kty == "RSA":
			return &rsa.PublicKey{N: new(big.Int).SetBytes(raw(k.N)), E: int(new(big.Int).SetBytes(raw(k.E)).Int64())}, nil
		}
	}
	return nil, fmt.Errorf("key %s is not published", header.KeyID)
}

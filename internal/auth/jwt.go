package auth

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// recheckJWT is how long a verified token is cached. A token may therefore be
// accepted for this long after the node learns that its key was withdrawn.
const recheckJWT = time.Minute

var signatureAlgorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
	jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
}

// signedToken is a JWT that has been parsed but not verified.
type signedToken struct {
	*jose.JSONWebSignature
	claims claims
}

func isJWT(token string) bool {
	return strings.Count(token, ".") == 2 && strings.HasPrefix(token, "ey") // `{"` in base64
}

// parseJWT parses a compact JWS whose typ is absent, JWT, or the one given.
func parseJWT(token, typ string) (signedToken, error) {
	jws, err := jose.ParseSignedCompact(token, signatureAlgorithms)
	if err != nil {
		return signedToken{}, invalid("it is not a JWT signed with RSA, ECDSA or EdDSA")
	}
	given, _ := jws.Signatures[0].Protected.ExtraHeaders[jose.HeaderType].(string)
	if !slices.Contains([]string{"", "jwt", typ}, strings.TrimPrefix(strings.ToLower(given), "application/")) {
		return signedToken{}, invalid("it is another kind of token: typ must be %s, JWT or absent", typ)
	}
	t := signedToken{JSONWebSignature: jws}
	if json.Unmarshal(jws.UnsafePayloadWithoutVerification(), &t.claims) != nil {
		return signedToken{}, invalid("its claims are not a JSON object")
	}
	return t, nil
}

func (v *view) checkJWT(ctx context.Context, token string, now moment) tokenResult {
	t, err := parseJWT(token, "at+jwt")
	if err != nil {
		return tokenResult{err: err}
	}
	iss, err := v.issuerOf(t.claims, (*issuer).addressesAPI)
	if err != nil {
		return tokenResult{err: err}
	}
	expiry, ok := t.claims.time("exp")
	if !ok {
		return tokenResult{err: invalid("it has no exp")}
	}
	// A refusal by the wall clock is not final, so any other comes first.
	untimely := checkCurrent(t.claims, now)
	if untimely != nil && now.consensus {
		return tokenResult{err: untimely}
	}
	p, err := iss.principal(t.claims)
	if err != nil {
		return tokenResult{err: err}
	}
	if err := iss.remote.verify(ctx, t); err != nil {
		return tokenResult{err: err}
	}
	if untimely != nil {
		return tokenResult{err: untimely}
	}
	return tokenResult{principal: p, until: earlier(expiry, now.Add(recheckJWT))}
}

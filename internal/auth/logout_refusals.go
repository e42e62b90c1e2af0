package auth

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/time/rate"
)

// A LogoutFault is why a provider's logout was not carried out.
type LogoutFault string

// The faults.
const (
	faultMalformed   LogoutFault = "malformed" // no signed JWT, so probably from no provider
	faultIssuer      LogoutFault = "issuer"
	faultAudience    LogoutFault = "audience"
	faultKey         LogoutFault = "key"
	faultClaims      LogoutFault = "claims"
	faultUnavailable LogoutFault = "unavailable"
)

// Each fault is logged refusalLineBurst times in a row, and then once in each
// refusalLineInterval. Anyone can send junk, which must not hide the other faults.
const (
	refusalLineBurst    = 10
	refusalLineInterval = 10 * time.Second
)

// refusedLogouts has an entry for each fault. The map itself never changes.
type refusedLogouts map[LogoutFault]*faultTally

type faultTally struct {
	advice string
	count  atomic.Uint64
	lines  *rate.Limiter
}

func newRefusedLogouts() refusedLogouts {
	all := refusedLogouts{}
	for fault, advice := range map[LogoutFault]string{
		faultMalformed:   "nothing, unless a provider of yours sent it",
		faultIssuer:      "if the provider is yours, add it to a realm's issuers with exactly this iss",
		faultAudience:    "set the issuer's logout_audience to this aud, in one realm",
		faultKey:         "have the provider sign with a key that its jwks_url or discovery gives, not with a secret",
		faultClaims:      "check what the provider sends, and its clock",
		faultUnavailable: "unless the provider sends it again, revoke the login with POST /revocations",
	} {
		all[fault] = &faultTally{advice: advice, lines: rate.NewLimiter(rate.Every(refusalLineInterval), refusalLineBurst)}
	}
	return all
}

// NoteRefusedLogout counts and logs a logout token or security event that was
// answered with an error. The token is empty if the request had none.
func (a *Authenticator) NoteRefusedLogout(token string, cause error) {
	c, byKey := unverifiedClaims(token)
	fault := faultOf(c, cause)
	if c != nil && !byKey {
		fault = faultKey
	}
	tally := a.refusals[fault]
	if total := tally.count.Add(1); tally.lines.Allow() {
		// The claims are unverified, and a stranger's may be of any length.
		short := func(text string) string { return fmt.Sprintf("%.256s", text) }
		a.log.Warn("a provider's logout is refused, and its sessions may live on", "cause", fault, "error", cause, "to_do", tally.advice,
			"iss", short(c.text("iss")), "aud", short(strings.Join(c.list("aud"), " ")), "sid", short(c.text("sid")), "total", total)
	}
}

// unverifiedClaims returns nil unless token is a signed JWT. byKey is false for one
// that is signed with a client's secret, as some providers do until told otherwise.
func unverifiedClaims(token string) (c claims, byKey bool) {
	jws, err := jose.ParseSignedCompact(token, signatureAlgorithms)
	if byKey = err == nil; !byKey {
		jws, err = jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.HS256, jose.HS384, jose.HS512})
	}
	if err == nil {
		_ = json.Unmarshal(jws.UnsafePayloadWithoutVerification(), &c) // c stays nil unless it is an object
	}
	return c, byKey
}

func faultOf(c claims, cause error) LogoutFault {
	switch {
	case c == nil:
		return faultMalformed
	case errors.Is(cause, ErrIssuer):
		return faultIssuer
	case errors.Is(cause, ErrAudience):
		return faultAudience
	case errors.Is(cause, ErrKey):
		return faultKey
	case errors.Is(cause, ErrInvalid):
		return faultClaims
	}
	return faultUnavailable
}

// RefusedLogouts returns the counts since the node started, with every fault.
func (a *Authenticator) RefusedLogouts() map[LogoutFault]uint64 {
	counts := make(map[LogoutFault]uint64, len(a.refusals))
	for fault, tally := range a.refusals {
		counts[fault] = tally.count.Load()
	}
	return counts
}

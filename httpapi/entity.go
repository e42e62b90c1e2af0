package httpapi

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
	"unicode"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

const maxScopes = 64

// entityBody is the body of a PUT or a create. A nil field was not given.
type entityBody struct {
	CreatedAt        Time               `json:"created_at"`
	MandatoryExpiry  Time               `json:"mandatory_expiry"`
	MaxLifetime      *Duration          `json:"max_lifetime"`
	InactivityWindow optional[Duration] `json:"inactivity_window"`
	Policy           *string            `json:"policy"`
	Subject          *string            `json:"subject"`
	Era              *string            `json:"era"`
	IssuedBy         *string            `json:"issued_by"`
	Source           *string            `json:"source"`
	Scopes           []string           `json:"scopes"`
}

// entityFields are those that an entity shows.
const entityFields = fsm.FieldCreatedAt | fsm.FieldMandatoryExpiry | fsm.FieldInactivityWindow

// command checks the body's form, and returns a Put of the given fields and the
// caller's defaults. It has yet to be held to a policy.
func (b *entityBody) command(key fsm.Key, caller *auth.Principal) (fsm.Put, error) {
	put := fsm.Put{Key: key, Details: fsm.Details{
		Policy: caller.DefaultPolicy(), IssuedBy: caller.ClientID, Client: caller.Caller, Source: "api",
	}}
	if err := b.copyTimes(&put); err != nil {
		return put, err
	}
	return put, b.copyDetails(&put)
}

func (b *entityBody) copyTimes(put *fsm.Put) error {
	if put.CreatedAt = fsm.Time(b.CreatedAt); b.CreatedAt != 0 {
		put.Given |= fsm.FieldCreatedAt
	}
	if put.MandatoryExpiry = fsm.Time(b.MandatoryExpiry); b.MandatoryExpiry != 0 {
		put.Given |= fsm.FieldMandatoryExpiry
	}
	if b.MaxLifetime != nil {
		if b.MandatoryExpiry != 0 {
			return BadRequest("give mandatory_expiry or max_lifetime, not both")
		}
		if err := checkSpan("max_lifetime", *b.MaxLifetime); err != nil {
			return err
		}
		put.MaxLifetime, put.Given = fsm.Duration(*b.MaxLifetime), put.Given|fsm.FieldMaxLifetime
	}
	if window := b.InactivityWindow; window.given {
		put.InactivityWindow, put.Given = fsm.Duration(window.value), put.Given|fsm.FieldInactivityWindow
		if !window.null {
			return checkSpan("inactivity_window", window.value)
		}
	}
	return nil
}

func checkSpan(field string, d Duration) error {
	if limit := Duration(fsm.DurationOf(config.MaxLifetime)); d <= 0 || d > limit {
		return BadRequest("%s must be more than zero and at most %v", field, limit)
	}
	return nil
}

func (b *entityBody) copyDetails(put *fsm.Put) error {
	for _, f := range [...]struct {
		name  string
		bit   fsm.Fields
		given *string
		into  *string
	}{
		{"policy", fsm.FieldPolicy, b.Policy, &put.Policy},
		{"subject", fsm.FieldSubject, b.Subject, &put.Subject},
		{"era", fsm.FieldEra, b.Era, &put.Era},
		{"issued_by", fsm.FieldIssuedBy, b.IssuedBy, &put.IssuedBy},
		{"source", fsm.FieldSource, b.Source, &put.Source},
	} {
		if err := copyText(f.name, f.given, f.into); err != nil {
			return err
		}
		if f.given != nil {
			put.Given |= f.bit
		}
	}
	if put.Source != "api" && put.Source != "cli" && put.Source != "internal" {
		return BadRequest("source must be api, cli or internal")
	}
	if b.Scopes != nil {
		put.Given |= fsm.FieldScopes
	}
	var err error
	put.Scopes, err = scopeSet(b.Scopes)
	return err
}

// copyText checks and copies a field, unless it was left out.
func copyText(field string, given, into *string) error {
	if given == nil {
		return nil
	}
	*into = *given
	return CheckText(field, *given)
}

// scopeSet checks a session's scopes, and returns them sorted without repeats.
func scopeSet(scopes []string) ([]string, error) {
	for _, scope := range scopes {
		if err := CheckText("each of scopes", scope); err != nil {
			return nil, err
		}
		if strings.ContainsFunc(scope, unicode.IsSpace) {
			return nil, BadRequest("scopes must list each scope by itself, but %q holds a space", scope)
		}
	}
	slices.Sort(scopes)
	if scopes = slices.Compact(scopes); len(scopes) > maxScopes {
		return nil, BadRequest("scopes must list at most %d, not %d", maxScopes, len(scopes))
	}
	return scopes, nil
}

// policyFor returns a policy that the caller may create sessions under.
func (s sessions) policyFor(caller *auth.Principal, name string) (*config.Policy, error) {
	policies := s.policies(caller.Realm)
	policy := policies[name]
	if policy == nil {
		return nil, BadRequest("there is no policy %q; this realm has: %s", name, strings.Join(slices.Sorted(maps.Keys(policies)), ", "))
	}
	if !caller.MayUsePolicy(name) {
		return nil, Forbidden("this client may not use the policy %q, only: %s", name, strings.Join(caller.Policies, ", "))
	}
	return policy, nil
}

// allowCreate holds put to its policy and, if that allows it, makes it a
// create with the policy's defaults and limits.
func (s sessions) allowCreate(put *fsm.Put, caller *auth.Principal) (*config.Policy, error) {
	policy, err := s.policyFor(caller, put.Policy)
	if err != nil {
		return nil, err
	}
	put.LifetimeLimit = span(policy.LifetimeLimit)
	if put.MaxLifetime > put.LifetimeLimit {
		return nil, errTooLong(put)
	}
	window := span(policy.InactivityWindow)
	if put.Given&fsm.FieldInactivityWindow == 0 {
		put.InactivityWindow = window
	} else if window > 0 && (put.InactivityWindow == 0 || put.InactivityWindow > window) {
		return nil, BadRequest("inactivity_window must be at most %v under the policy %q; leave it out to get that", policy.InactivityWindow, put.Policy)
	}
	if put.Subject == "" {
		if scope, found := firstMissing(put.Scopes, policy.PreauthScopes); found {
			return nil, Forbidden("the scope %q is not among the preauth_scopes of the policy %q; give a subject", scope, put.Policy)
		}
	}
	put.MaxLifetime = cmp.Or(put.MaxLifetime, span(policy.MaxLifetime))
	put.Cap, put.MayCreate = capOf(policy), true
	return policy, nil
}

func span(d config.Duration) fsm.Duration { return fsm.DurationOf(d.Std()) }

func capOf(policy *config.Policy) fsm.Cap {
	return fsm.Cap{Max: policy.MaxSessions, Deny: policy.OnLimit == config.Deny}
}

// firstMissing returns the first of wanted that is not in held.
func firstMissing(wanted, held []string) (scope string, found bool) {
	for _, scope := range wanted {
		if !slices.Contains(held, scope) {
			return scope, true
		}
	}
	return "", false
}

func errTooLong(put *fsm.Put) error {
	if put.MandatoryExpiry != 0 {
		return BadRequest("mandatory_expiry must be at most %v from now under the policy %q", Duration(put.LifetimeLimit), put.Policy)
	}
	return BadRequest("max_lifetime must be at most %v under the policy %q", Duration(put.LifetimeLimit), put.Policy)
}

// putRefusal explains why a Put changed nothing.
func putRefusal(w http.ResponseWriter, put *fsm.Put, out fsm.Outcome) error {
	switch {
	case out.Code == fsm.TooLong:
		return errTooLong(put)
	case out.Code == fsm.Exists:
		return errSessionExists()
	case out.Code == fsm.Conflict:
		return Conflict("the session exists; reporting activity on it needs the scope %v", auth.ScopeUpdate)
	case out.Code == fsm.Mismatch:
		return BadRequest("a session never changes, and has another %s; send the stored value or leave the field out",
			strings.Join(out.Differs.Names(), " and "))
	case out.Code == fsm.Ended && out.Period.State == fsm.Expired && out.Period.CreatedAt == 0:
		w.Header()[stateHeader] = []string{fsm.Expired.String()}
		return NewProblem(http.StatusGone, CodeExpired, "mandatory_expiry is in the past: the cluster's time is %v", Time(out.Now))
	default:
		return refusal(w, out)
	}
}

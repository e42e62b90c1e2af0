package sessions

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

// policies returns a realm's policies. A reload may have removed the realm
// since the request was authenticated; it then has none.
func (s *Service) policies(realm string) map[string]*config.Policy {
	if r := s.config().Realms[realm]; r != nil {
		return r.Policies
	}
	return nil
}

// policyFor returns a policy that the caller may create sessions under.
func (s *Service) policyFor(caller *auth.Principal, name string) (*config.Policy, error) {
	policies := s.policies(caller.Realm)
	policy := policies[name]
	if policy == nil {
		return nil, refuse(Invalid, "there is no policy %q; this realm has: %s", name, strings.Join(slices.Sorted(maps.Keys(policies)), ", "))
	}
	if !caller.MayUsePolicy(name) && len(caller.Policies) == 0 {
		return nil, refuse(Forbidden, "this client may use no policy, since its list of policies is empty")
	} else if !caller.MayUsePolicy(name) {
		return nil, refuse(Forbidden, "this client may not use the policy %q, only: %s", name, strings.Join(caller.Policies, ", "))
	}
	return policy, nil
}

// allowCreate checks put against its policy. If the policy allows it, put
// becomes a create with the policy's defaults and limits.
func (s *Service) allowCreate(put *fsm.Put, caller *auth.Principal) (*config.Policy, error) {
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
		return nil, refuse(Invalid, "inactivity_window must be at most %v under the policy %q; leave it out to get that", policy.InactivityWindow, put.Policy)
	}
	if put.Subject == "" {
		if policy.RequireSubject {
			return nil, refuse(Invalid, "subject is missing; the policy %q has require_subject", put.Policy)
		}
		if scope, found := firstMissing(put.Scopes, policy.PreauthScopes); found {
			return nil, refuse(Forbidden, "the scope %q is not among the preauth_scopes of the policy %q; give a subject", scope, put.Policy)
		}
	}
	put.MaxLifetime = cmp.Or(put.MaxLifetime, span(policy.MaxLifetime))
	put.Cap, put.MayCreate = capOf(policy), true
	return policy, nil
}

func errTooLong(put *fsm.Put) error {
	if put.MandatoryExpiry != 0 {
		return refuse(Invalid, "mandatory_expiry must be at most %v from now under the policy %q", spelled(put.LifetimeLimit), put.Policy)
	}
	return refuse(Invalid, "max_lifetime must be at most %v under the policy %q", spelled(put.LifetimeLimit), put.Policy)
}

func capOf(policy *config.Policy) fsm.Cap {
	return fsm.Cap{Max: policy.MaxSessions, Deny: policy.OnLimit == config.Deny}
}

// termsOf returns the part of a policy that is stored with a session's token,
// so that a later change to the policy does not alter the session.
func termsOf(p *config.Policy, hash string) fsm.Terms {
	return fsm.Terms{
		Algorithm: hash, TokenTTL: span(p.TokenTTL), RefreshWindow: span(p.RefreshWindow),
		Rotate: p.Rotate, ReuseGrace: span(p.ReuseGrace), ReplayInGrace: p.ReplayInGrace,
		BindUserAgent: p.BindDevice.UserAgent, BindIPAddress: p.BindDevice.IPAddress,
		AccessTTL: span(p.AccessTTL), AccessAudience: p.AccessAudience, AccessAlgorithm: p.AccessAlg,
	}
}

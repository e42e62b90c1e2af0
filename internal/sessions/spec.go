package sessions

import (
	"cmp"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// Spec describes a session. A field that is zero or nil was not given: a new
// session gets its default, and an existing one may have any value there.
type Spec struct {
	// CreatedAt is only compared. A new session is created at the cluster's time.
	CreatedAt fsm.Time
	// At most one of MandatoryExpiry and MaxLifetime may be given.
	MandatoryExpiry fsm.Time
	MaxLifetime     *fsm.Duration
	// NoInactivityWindow asks for a session that idleness never ends. It counts
	// only if InactivityWindow is nil.
	InactivityWindow   *fsm.Duration
	NoInactivityWindow bool

	Policy, Subject, Era, IssuedBy, Source *string
	Scopes                                 []string
}

// Given returns the fields that were given.
func (s *Spec) Given() (given fsm.Fields) {
	add := func(field fsm.Fields, present bool) {
		if present {
			given |= field
		}
	}
	add(fsm.FieldCreatedAt, s.CreatedAt != 0)
	add(fsm.FieldMandatoryExpiry, s.MandatoryExpiry != 0)
	add(fsm.FieldMaxLifetime, s.MaxLifetime != nil)
	add(fsm.FieldInactivityWindow, s.InactivityWindow != nil || s.NoInactivityWindow)
	add(fsm.FieldPolicy, s.Policy != nil)
	add(fsm.FieldSubject, s.Subject != nil)
	add(fsm.FieldEra, s.Era != nil)
	add(fsm.FieldIssuedBy, s.IssuedBy != nil)
	add(fsm.FieldSource, s.Source != nil)
	add(fsm.FieldScopes, s.Scopes != nil)
	return given
}

// command checks the form of each field, and returns a Put of the given fields
// and the caller's defaults. It can create nothing until allowCreate passes it.
func (s *Spec) command(key fsm.Key, caller *auth.Principal) (fsm.Put, error) {
	put := fsm.Put{Key: key, Given: s.Given(), Details: fsm.Details{
		Policy: caller.DefaultPolicy(), IssuedBy: caller.ClientID, Client: caller.Caller, Source: "api",
	}}
	if err := s.copyTimes(&put); err != nil {
		return put, err
	}
	err := s.copyDetails(&put)
	return put, err
}

func (s *Spec) copyTimes(put *fsm.Put) error {
	put.CreatedAt, put.MandatoryExpiry = s.CreatedAt, s.MandatoryExpiry
	if s.MaxLifetime != nil {
		if s.MandatoryExpiry != 0 {
			return refuse(Invalid, "give mandatory_expiry or max_lifetime, not both")
		}
		if err := checkSpan("max_lifetime", *s.MaxLifetime); err != nil {
			return err
		}
		put.MaxLifetime = *s.MaxLifetime
	}
	if s.InactivityWindow == nil {
		return nil
	}
	put.InactivityWindow = *s.InactivityWindow
	return checkSpan("inactivity_window", put.InactivityWindow)
}

func (s *Spec) copyDetails(put *fsm.Put) error {
	err := cmp.Or(
		copyText("policy", s.Policy, &put.Policy),
		copyText("subject", s.Subject, &put.Subject),
		copyText("era", s.Era, &put.Era),
		copyText("issued_by", s.IssuedBy, &put.IssuedBy),
		copyText("source", s.Source, &put.Source))
	if err != nil {
		return err
	}
	if put.Source != "api" && put.Source != "cli" && put.Source != "internal" {
		return refuse(Invalid, "source must be api, cli or internal")
	}
	put.Scopes, err = scopeSet(s.Scopes)
	return err
}

// copyText checks and copies a field, unless it was left out.
func copyText(field string, given, into *string) error {
	if given == nil {
		return nil
	}
	*into = *given
	return checkText(field, *given)
}

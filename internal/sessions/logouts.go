package sessions

import (
	"context"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

// LogoutCluster is what Logouts needs of a node. It is released as
// httpapi.LogoutCluster, so it must gain no method.
type LogoutCluster interface {
	State() *fsm.Machine
	Submit(ctx context.Context, c fsm.Command) (fsm.Outcome, error)
	Revoke(ctx context.Context, c fsm.Revoke) (fsm.Outcome, error)
	RevokeMatching(ctx context.Context, c fsm.StartBulk) (int, error)
}

// Logouts ends sessions on the word of a realm's identity providers.
type Logouts struct{ node LogoutCluster }

// NewLogouts returns the Logouts of one node.
func NewLogouts(node LogoutCluster) *Logouts { return &Logouts{node: node} }

// A LogoutChannel is the way by which a provider's logout arrived. It is
// recorded as the reason of each revocation.
type LogoutChannel string

// The channels.
const (
	Backchannel LogoutChannel = "backchannel_logout"
	CAEP        LogoutChannel = "caep_session_revoked"
)

// seenLogouts is a realm that has a tombstone for each logout of a whole user.
// The tombstone tells every node when the logout first arrived. No configured
// realm can have this name.
const seenLogouts = "/logouts"

// logoutMemory is how long, besides the retention, a logout's tombstone stays.
const logoutMemory = fsm.Duration(config.Day / time.Millisecond)

// Apply carries out a verified logout, and is safe to repeat. It goes on if the
// provider hangs up, as few of them retry.
func (l *Logouts) Apply(ctx context.Context, logout auth.Logout, channel LogoutChannel) error {
	ctx = context.WithoutCancel(ctx)
	why := fsm.Attribution{By: logout.Issuer, Via: logout.Issuer, Reason: string(channel)}
	switch {
	case logout.SessionID != "":
		return l.endLogin(ctx, logout, why)
	case len(logout.Subjects) > 0:
		return l.endUser(ctx, logout, why)
	}
	return nil
}

// endLogin revokes the session that has the issuer's sid as its id, and those
// that have it as their era. A replay is harmless: a new login has a new sid.
func (l *Logouts) endLogin(ctx context.Context, logout auth.Logout, why fsm.Attribution) error {
	key := fsm.Key{Realm: logout.Realm, ID: logout.SessionID}
	outcome, err := l.node.Revoke(ctx, fsm.Revoke{Key: key, Attribution: why, Tombstone: logoutMemory})
	if err != nil {
		return err
	}
	era := fsm.Selector{Realm: key.Realm, Era: key.ID}
	if outcome.Code == fsm.Journalled {
		if l.node.State().CountActive(era, []string{key.ID}) > 0 {
			return refuse(Unavailable, "there is no quorum to end the sessions of this era; send the logout again")
		}
		return nil
	}
	_, err = l.node.RevokeMatching(ctx, fsm.StartBulk{Selector: era, Attribution: why})
	return err
}

// endUser revokes the sessions that a user had when the logout was issued. The
// token says when only to the second, and a user can log in again within it, so
// the moment at which it first arrived is a second limit.
func (l *Logouts) endUser(ctx context.Context, logout auth.Logout, why fsm.Attribution) error {
	seen, err := l.node.Submit(ctx, fsm.Revoke{
		Key: fsm.Key{Realm: seenLogouts, ID: logout.ID}, Attribution: why, Tombstone: logoutMemory,
	})
	if err != nil {
		return err
	}
	before := min(fsm.TimeOf(logout.Before), seen.Period.CreatedAt+1)
	for _, subject := range logout.Subjects {
		selector := fsm.Selector{Realm: logout.Realm, Subject: subject, CreatedTo: before}
		if _, err := l.node.RevokeMatching(ctx, fsm.StartBulk{Selector: selector, Attribution: why}); err != nil {
			return err
		}
	}
	return nil
}

// refuseEndedEra refuses a create whose era is a login that its provider has
// logged out. It knows them by the revoked record that endLogin leaves under
// the login's sid.
func (s *Service) refuseEndedEra(ctx context.Context, put *fsm.Put) error {
	if put.Era == "" || !s.takesLogouts(put.Realm) || s.node.State().Period(put.Key).State != fsm.Unknown {
		return nil
	}
	if err := s.node.Sync(ctx); err != nil {
		return err
	}
	switch LogoutChannel(s.node.State().Record(fsm.Key{Realm: put.Realm, ID: put.Era}).Revocation.Reason) {
	case Backchannel, CAEP:
		return &Error{Kind: Revoked, State: fsm.Revoked, Detail: "the identity provider has logged this era out; log the user in again"}
	}
	return nil
}

func (s *Service) takesLogouts(realm string) bool {
	r := s.config().Realms[realm]
	return r != nil && slices.ContainsFunc(r.Issuers, func(is config.Issuer) bool { return is.LogoutAudience != "" })
}

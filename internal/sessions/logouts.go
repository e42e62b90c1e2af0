package sessions

import (
	"context"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
)

// LogoutCluster is released as httpapi.LogoutCluster, so it must gain no method.
type LogoutCluster interface {
	State() *fsm.Machine
	Submit(ctx context.Context, c fsm.Command) (fsm.Outcome, error)
	Revoke(ctx context.Context, c fsm.Revoke) (fsm.Outcome, error)
	RevokeMatching(ctx context.Context, c fsm.StartBulk) (int, error)
}

// LogoutNode is what Logouts needs of a node.
type LogoutNode interface {
	LogoutCluster
	Ready() error
	Format() int
	RevokeOrJournal(ctx context.Context, c fsm.StartBulk) error
}

// Logouts ends sessions on the word of a realm's identity providers. Providers
// seldom retry, so a logout that finds no quorum is journalled and answered as done.
type Logouts struct{ node LogoutNode }

// NewLogouts returns the Logouts of one node.
func NewLogouts(node LogoutNode) *Logouts { return &Logouts{node: node} }

// journalsLogouts reports whether the journal takes eras and subjects, which came with format 2.
func (l *Logouts) journalsLogouts() bool { return l.node.Format() >= 2 }

// A LogoutChannel is the way by which a provider's logout arrived. It is
// recorded as the reason of each revocation.
type LogoutChannel string

// The channels.
const (
	Backchannel LogoutChannel = "backchannel_logout"
	CAEP        LogoutChannel = "caep_session_revoked"
)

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
	if outcome.Code == fsm.Journalled && !l.journalsLogouts() && l.usedOnlyAsID(key, era) {
		return nil
	}
	command := fsm.StartBulk{Selector: era, Attribution: why}
	if l.journalsLogouts() {
		command.CloseEra = logoutMemory
	}
	return l.node.RevokeOrJournal(ctx, command)
}

// usedOnlyAsID reports whether this node's state shows a sid as the id of a session
// and the era of no other. A sid that it does not show at all proves nothing: after
// a restart without a quorum, the log has not been replayed.
func (l *Logouts) usedOnlyAsID(key fsm.Key, era fsm.Selector) bool {
	state := l.node.State()
	return state.Period(key).State != fsm.Unknown && state.CountActive(era, []string{key.ID}) == 0
}

// endUser revokes the sessions of the logins that a user had when the logout was issued.
func (l *Logouts) endUser(ctx context.Context, logout auth.Logout, why fsm.Attribution) error {
	before, err := l.cutOff(ctx, logout, why)
	if err != nil {
		return err
	}
	for _, subject := range logout.Subjects {
		selector := fsm.Selector{Realm: logout.Realm, Subject: subject, LoginBefore: before}
		if !l.journalsLogouts() { // format 1 records no time of a bind
			selector.LoginBefore, selector.CreatedTo = 0, before
		}
		if err := l.node.RevokeOrJournal(ctx, fsm.StartBulk{Selector: selector, Attribution: why}); err != nil {
			return err
		}
	}
	return nil
}

// cutOff returns the time from which a user's sessions are spared. The token gives it
// only to the second, and a user can log in again within that, so the moment at which
// the cluster first saw the token, which its tombstone keeps, is a second limit. Without a quorum the token alone
// decides. The time of a later commit would end logins that came after the logout.
func (l *Logouts) cutOff(ctx context.Context, logout auth.Logout, why fsm.Attribution) (fsm.Time, error) {
	issued := fsm.TimeOf(logout.Before)
	if l.journalsLogouts() && l.node.Ready() != nil {
		return issued, nil
	}
	seen, err := l.node.Submit(ctx, fsm.Revoke{
		Key: fsm.Key{Realm: fsm.LogoutRealm, ID: logout.ID}, Attribution: why, Tombstone: logoutMemory,
	})
	switch {
	case err == nil:
		return min(issued, seen.Period.CreatedAt+1), nil
	case l.journalsLogouts():
		return issued, nil
	default:
		return 0, err
	}
}

// refuseEndedEra lets no session into an era that its provider has logged out. The
// state machine has the last word, but knows nothing of logouts that are in the journal
// or were committed in format 1. Those show in the record under the login's sid.
func (s *Service) refuseEndedEra(ctx context.Context, realm, era string) error {
	if era == "" || !s.takesLogouts(realm) {
		return nil
	}
	if err := s.node.Sync(ctx); err != nil {
		return err
	}
	switch LogoutChannel(s.node.State().Record(fsm.Key{Realm: realm, ID: era}).Revocation.Reason) {
	case Backchannel, CAEP:
		return errEraLoggedOut()
	}
	return nil
}

func errEraLoggedOut() error {
	return &Error{Kind: Revoked, State: fsm.Revoked, Detail: "the identity provider has logged this era out; log the user in again"}
}

func (s *Service) takesLogouts(realm string) bool {
	r := s.config().Realms[realm]
	return r != nil && slices.ContainsFunc(r.Issuers, func(is config.Issuer) bool { return is.LogoutAudience != "" })
}

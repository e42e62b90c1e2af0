package sessions

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/storekey"
	"github.com/dsm-cluster/dsm/internal/token"
)

// The reasons recorded on the sessions that a store's client ends.
const (
	reasonLogout    = "logout"
	reasonLogoutAll = "logout_all"
)

// LoginRequest starts a session that is reached through a link.
type LoginRequest struct {
	Spec Spec
	From Device
	// Replaces is a link whose session ends in the same step. If that has ended
	// already, the refusal says so and nothing is created.
	Replaces string
}

// Login creates a session and returns a link to it.
func (s *Store) Login(ctx context.Context, caller *auth.Principal, req LoginRequest) (string, error) {
	put, err := s.planLogin(caller, req)
	if err != nil {
		return "", err
	}
	key, err := s.keys.StoreKey(ctx, caller.Realm)
	if err != nil {
		return "", err
	}
	if err := s.service.refuseEndedEra(ctx, put.Realm, put.Era); err != nil {
		return "", err
	}
	if req.Replaces != "" {
		return s.replace(ctx, caller, key, put, req.Replaces)
	}
	if put.Quota, err = s.service.quotaFor(ctx, put.Realm, put); err != nil {
		return "", err
	}
	answer := func(out fsm.Outcome) (string, error) {
		if out.Code != fsm.Created {
			return "", putRefusal(&put, out)
		}
		return s.linkToNew(ctx, caller, key, put.Key)
	}
	if put.Cap.Max > 0 {
		return handOut(ctx, s.node, put, answer)
	}
	return submit(ctx, s.node, put, answer)
}

// planLogin gives the session a token that nobody gets, with no terms that could end
// it: replacements, and retries after a failure, are recorded with a session's token.
func (s *Store) planLogin(caller *auth.Principal, req LoginRequest) (put fsm.Put, err error) {
	if req.Spec.Subject == nil {
		return put, refuse(Invalid, "a login needs a subject")
	}
	if put, err = req.Spec.command(fsm.Key{Realm: caller.Realm, ID: token.NewID()}, caller); err != nil {
		return put, err
	}
	if _, err = s.service.allowCreate(&put, caller); err != nil {
		return put, err
	}
	hash := s.service.config().Tokens.Hash
	unused := token.New(token.Session, hash)
	put.Token = &fsm.NewToken{Family: unused.Family(), Secret: unused.Digest(), Terms: fsm.Terms{Algorithm: hash}}
	put.UserAgent, put.IPAddress, err = req.From.toStore(config.DeviceBinding{})
	return put, err
}

func (s *Store) replace(ctx context.Context, caller *auth.Principal, key *storekey.Key, put fsm.Put, text string) (string, error) {
	link, old, err := s.find(ctx, caller, text)
	switch {
	case err != nil:
		return "", err
	case old.State == fsm.Unknown, old.State.Ended() && old.ReplacedBy == "":
		return "", errReplacedHasEnded(old.State)
	case !isOwnLogin(caller, link, &old) && !caller.Has(auth.ScopeInvalidate):
		return "", refuse(Forbidden, "replacing a session that this client did not log in needs the scope %v", auth.ScopeInvalidate)
	}
	command := fsm.Replace{OldID: old.ID, ByLink: true, Secret: sha256.Sum256([]byte(text)), New: put}
	if command.New.Quota, err = s.service.quotaFor(ctx, put.Realm, command); err != nil {
		return "", err
	}
	return handOut(ctx, s.node, command, func(out fsm.Outcome) (string, error) {
		switch {
		case out.Code == fsm.Created:
			return s.linkToNew(ctx, caller, key, put.Key)
		case out.Code == fsm.Replayed:
			if err := s.node.Barrier(ctx); err != nil {
				return "", errLinkLost()
			}
			return s.linkToNew(ctx, caller, key, fsm.Key{Realm: put.Realm, ID: s.node.State().Record(old.Key).ReplacedBy})
		case out.Code == fsm.Ended && out.Differs == 0:
			return "", errReplacedHasEnded(out.Period.State)
		}
		return "", putRefusal(&put, out)
	})
}

func errReplacedHasEnded(state fsm.State) error {
	kind := KindOf(NotLive(state))
	return &Error{Kind: kind, State: state, Detail: "the session to replace has ended; have the user log in afresh, without REPLACES"}
}

func errLinkLost() error {
	return fmt.Errorf("%w: the session was written, but its record could not be read", clusterapi.ErrOutcomeUnknown)
}

// linkToNew waits until this node has applied the session's creation.
func (s *Store) linkToNew(ctx context.Context, caller *auth.Principal, key *storekey.Key, session fsm.Key) (string, error) {
	ref := s.node.State().Ref(session)
	if ref.Slot == 0 && s.node.Barrier(ctx) == nil {
		ref = s.node.State().Ref(session)
	}
	if ref.Slot == 0 {
		return "", errLinkLost()
	}
	text, link := key.NewLink(ref, storekey.LoggedIn)
	s.watch.Gave(caller, link.Link)
	return text, nil
}

// Join returns a new link to a valid session.
func (s *Store) Join(ctx context.Context, caller *auth.Principal, id string) (string, error) {
	key, err := s.keys.StoreKey(ctx, caller.Realm)
	if err != nil {
		return "", err
	}
	live, err := s.service.Check(ctx, caller, id, 0)
	if err != nil {
		return "", err
	}
	ref := s.node.State().Ref(fsm.Key{Realm: caller.Realm, ID: id})
	if ref.CreatedAt != live.Period.CreatedAt {
		return "", NotLive(fsm.Unknown)
	}
	text, link := key.NewLink(ref, storekey.Joined)
	s.watch.Gave(caller, link.Link)
	return text, nil
}

// isOwnLogin reports whether the link came from the caller's own Login. An id is no
// secret, so any other link proves nothing.
func isOwnLogin(caller *auth.Principal, link storekey.Link, session *fsm.Record) bool {
	return link.Origin == storekey.LoggedIn && session.Client == caller.Caller
}

// find returns a link's session, or the zero Record if that has been purged. The
// record may be out of date: it serves only to address a check or a command.
func (s *Store) find(ctx context.Context, caller *auth.Principal, text string) (storekey.Link, fsm.Record, error) {
	key, err := s.keys.StoreKey(ctx, caller.Realm)
	if err != nil {
		return storekey.Link{}, fsm.Record{}, err
	}
	link, ok := key.Parse([]byte(text))
	if !ok {
		return link, fsm.Record{}, refuse(Invalid, "that is not a link of this realm; give the reply of DSM.LOGIN or DSM.JOIN as it came")
	}
	rec := s.node.State().RecordByRef(caller.Realm, link.Session)
	if rec.State == fsm.Unknown {
		if err = s.node.Barrier(ctx); err == nil {
			rec = s.node.State().RecordByRef(caller.Realm, link.Session)
		}
	}
	return link, rec, err
}

// LinkInfo describes a link's session. One that has been purged has only its State, fsm.Unknown.
type LinkInfo struct {
	ID    string
	State fsm.State
	// Subject is empty unless the link is from the caller's own Login, or the caller may audit.
	Subject  string
	TimeLeft fsm.Duration
}

// Info checks a link's session, whatever its state. With touch it is activity.
func (s *Store) Info(ctx context.Context, caller *auth.Principal, text string, touch bool) (LinkInfo, error) {
	link, rec, err := s.find(ctx, caller, text)
	if err != nil || rec.State == fsm.Unknown {
		return LinkInfo{}, err
	}
	rec, at, err := s.node.CheckRecord(ctx, rec.Key)
	if err != nil || rec.CreatedAt != link.Session.CreatedAt {
		return LinkInfo{}, err
	}
	if touch {
		s.watch.Guarded(caller)
	}
	if touch && rec.State == fsm.Active && !s.node.TouchLater(rec.Key, rec.Period, at) {
		out, err := s.node.Submit(ctx, fsm.Touch{Key: rec.Key})
		if err != nil {
			return LinkInfo{}, err
		}
		rec.Period, at.Now = out.Period, out.Now
	}
	info := LinkInfo{ID: rec.ID, State: rec.State}
	if rec.State == fsm.Active {
		info.TimeLeft = TimeLeft(rec.Period, at.Now)
	}
	if isOwnLogin(caller, link, &rec) || caller.Has(auth.ScopeAudit) {
		info.Subject = rec.Subject
	}
	return info, nil
}

// Logout revokes a link's session, and counts it unless it had ended. Without a
// quorum it fails, although the revocation is journalled.
func (s *Store) Logout(ctx context.Context, caller *auth.Principal, text string) (revoked int, err error) {
	_, rec, err := s.find(ctx, caller, text)
	if err != nil || rec.State == fsm.Unknown {
		return 0, err
	}
	why := fsm.Attribution{By: caller.ClientID, Via: caller.Caller, Reason: reasonLogout}
	out, err := s.service.submitRevoke(ctx, rec.Key, why)
	if err == nil && out.Code == fsm.Journalled {
		// The answer would be taken as final, so it waits for the commit and the fence.
		if _, err := s.node.Submit(context.WithoutCancel(ctx), fsm.Revoke{Key: rec.Key, Attribution: why}); err != nil {
			return 0, fmt.Errorf("%w: the logout holds at this node, and will everywhere once it has a quorum", clusterapi.ErrOutcomeUnknown)
		}
		if rec.State == fsm.Active {
			return 1, nil
		}
	}
	if err == nil && out.Code == fsm.OK {
		revoked = 1
	}
	return revoked, err
}

// LogoutAll revokes a subject's sessions, apart from that of exceptLink if one is given.
func (s *Store) LogoutAll(ctx context.Context, caller *auth.Principal, subject, exceptLink string) (revoked int, err error) {
	req := BulkRequest{Subject: &subject, Explanation: Explanation{By: caller.ClientID, Reason: reasonLogoutAll}}
	if exceptLink != "" {
		_, spared, err := s.find(ctx, caller, exceptLink)
		if err != nil {
			return 0, err
		}
		if spared.State != fsm.Unknown {
			req.Except = []string{spared.ID}
		}
	}
	return s.service.RevokeMatching(ctx, caller, req)
}

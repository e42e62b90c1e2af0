package sessions

import (
	"cmp"
	"context"
	"math"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
)

// Record returns all that is known of a session, whatever its state. Unlike a
// check it waits for every write answered so far, since an auditor also wants
// the latest activity.
func (s *Service) Record(ctx context.Context, caller *auth.Principal, id string) (fsm.Record, error) {
	key, err := keyOf(caller, id)
	if err != nil {
		return fsm.Record{}, err
	}
	if err := s.catchUp(ctx); err != nil {
		return fsm.Record{}, err
	}
	rec := s.node.State().Record(key)
	if rec.State == fsm.Unknown {
		return fsm.Record{}, NotLive(fsm.Unknown)
	}
	return rec, nil
}

// LinkedValues counts the store's values that hang on a record's session.
func (s *Service) LinkedValues(rec *fsm.Record) int {
	if rec.State != fsm.Active {
		return 0
	}
	return s.node.State().LinkedValues(rec.Key)
}

// Records returns a page of the records that match query, and the place where
// the next page starts, which is zero after the last. The query's realm is
// replaced by the caller's.
func (s *Service) Records(ctx context.Context, caller *auth.Principal, query fsm.Query, after fsm.Place, limit int) ([]fsm.Record, fsm.Place, error) {
	if err := s.prepareQuery(ctx, caller, &query); err != nil {
		return nil, 0, err
	}
	page, next := s.pageOfRecords(query, after, limit)
	return page, next, nil
}

// NewestRecords is Records with the newest first.
func (s *Service) NewestRecords(ctx context.Context, caller *auth.Principal, query fsm.Query, after fsm.Rank, limit int) ([]fsm.Record, fsm.Rank, error) {
	if err := s.prepareQuery(ctx, caller, &query); err != nil {
		return nil, fsm.Rank{}, err
	}
	page, next := s.node.State().NewestRecords(query, after, limit)
	return page, next, nil
}

// prepareQuery confines a query to the caller's realm, checks it, and waits for every write answered so far.
func (s *Service) prepareQuery(ctx context.Context, caller *auth.Principal, query *fsm.Query) error {
	query.Realm = caller.Realm
	err := cmp.Or(
		checkFilter("subject", query.Subject), checkFilter("era", query.Era), checkFilter("issued_by", query.IssuedBy),
		checkFilter("policy", query.Policy), checkWindow(query.Selector))
	if err == nil && query.ActiveTo != 0 && query.ActiveFrom > query.ActiveTo {
		err = refuse(Invalid, "active_from must not be after active_to")
	}
	if err != nil {
		return err
	}
	return s.catchUp(ctx)
}

// pageOfRecords ends a page early once it has more text than this node has memory for.
func (s *Service) pageOfRecords(query fsm.Query, after fsm.Place, limit int) (page []fsm.Record, next fsm.Place) {
	const step = 32
	room := cmp.Or(s.config().Node.Ceiling().Page(), math.MaxUint64)
	for size := uint64(0); ; after = next {
		var found []fsm.Record
		found, next = s.node.State().Records(query, after, min(step, limit-len(page)))
		for i := range found {
			size += textSize(&found[i])
		}
		if page = append(page, found...); next == 0 || len(page) >= limit || size >= room {
			return page, next
		}
	}
}

// textSize is about how long a record is in an answer.
func textSize(r *fsm.Record) uint64 {
	size := 400 + len(r.ID) + len(r.Subject) + len(r.Era) + len(r.IssuedBy) + len(r.UserAgent) + len(r.Revocation.By) + len(r.Revocation.Reason)
	for _, scope := range r.Scopes {
		size += len(scope) + len(`"",`)
	}
	return uint64(size)
}

// checkFilter allows empty text, which matches any value.
func checkFilter(field, text string) error {
	if text == "" {
		return nil
	}
	return checkText(field, text)
}

// ActiveIDs returns a page of the ids of valid sessions, as Records does of records.
func (s *Service) ActiveIDs(ctx context.Context, caller *auth.Principal, after fsm.Place, limit int) ([]string, fsm.Place, error) {
	if err := s.catchUp(ctx); err != nil {
		return nil, 0, err
	}
	page, next := s.node.State().ActiveIDs(caller.Realm, after, limit)
	return page, next, nil
}

package fsm_test

import (
	"cmp"
	"maps"
	"slices"

	"github.com/dsm-cluster/dsm/fsm"
)

// A model is the rules written down with no thought for speed: a map of records,
// scanned whenever anything is wanted. It takes one command to an entry.
type model struct {
	now       fsm.Time
	retention fsm.Duration
	records   map[fsm.Key]*fsm.Record
	previous  map[fsm.Key]fsm.Digest // the token that the last refresh replaced
}

func newModel() *model {
	return &model{records: map[fsm.Key]*fsm.Record{}, previous: map[fsm.Key]fsm.Digest{}}
}

func (m *model) apply(now fsm.Time, c fsm.Command) (code fsm.Code, count int) {
	m.now = now
	for _, r := range m.records {
		if r.State == fsm.Active && r.Deadline <= now {
			r.State, r.EndedAt = fsm.Expired, r.Deadline
		}
	}
	code, count = m.command(c)
	if m.retention > 0 {
		maps.DeleteFunc(m.records, func(_ fsm.Key, r *fsm.Record) bool { return r.MandatoryExpiry.Add(m.retention) <= now })
	}
	return code, count
}

func (m *model) command(c fsm.Command) (code fsm.Code, count int) {
	k, hasTarget := fsm.Target(c)
	r := m.records[k]
	if put, ok := c.(fsm.Put); ok && r == nil {
		return m.create(put)
	}
	if hasTarget && (r == nil || !familyMatches(c, r)) {
		return fsm.NotFound, 0
	}
	if hasTarget && r.State.Ended() {
		return fsm.Ended, 0
	}
	switch c := c.(type) {
	case fsm.Put:
		return fsm.Conflict, 0
	case fsm.Touch:
		m.touch(r)
	case fsm.Revoke:
		m.revoke(r, c.Attribution)
	case fsm.StartBulk:
		for _, r := range m.matching(fsm.Query{Selector: c.Selector, State: fsm.Active}) {
			if !slices.Contains(c.Except, r.ID) {
				m.revoke(r, c.Attribution)
				count++
			}
		}
	case fsm.Refresh:
		return m.refresh(r, c), 0
	case fsm.Bind:
		return m.bind(r, c), 0
	}
	return fsm.OK, count
}

func familyMatches(c fsm.Command, r *fsm.Record) bool {
	switch c := c.(type) {
	case fsm.Refresh:
		return r.HasToken() && c.Family == r.Token.Family
	case fsm.Bind:
		return r.HasToken() && c.Family == r.Token.Family
	}
	return true
}

func (m *model) create(c fsm.Put) (code fsm.Code, evicted int) {
	if c.Cap.Max > 0 && c.Subject != "" {
		rivals := m.matching(fsm.Query{Selector: fsm.Selector{Realm: c.Realm, Subject: c.Subject}, State: fsm.Active})
		rivals = slices.DeleteFunc(rivals, func(r *fsm.Record) bool { return r.Policy != c.Policy })
		for ; len(rivals)-evicted >= c.Cap.Max; evicted++ {
			if c.Cap.Deny {
				return fsm.LimitReached, 0
			}
			m.revoke(rivals[evicted], fsm.Attribution{Reason: fsm.ReasonSessionLimit})
		}
	}
	r := &fsm.Record{Key: c.Key, Details: c.Details, Period: fsm.Period{
		State: fsm.Active, CreatedAt: m.now, MandatoryExpiry: m.now.Add(c.MaxLifetime), InactivityWindow: c.InactivityWindow,
	}}
	if c.Token != nil {
		r.Token = fsm.Token{Family: c.Token.Family, Terms: c.Token.Terms}
		m.issue(r, c.Token.Secret)
	}
	m.touch(r)
	m.records[c.Key] = r
	delete(m.previous, c.Key)
	return fsm.Created, evicted
}

func (m *model) issue(r *fsm.Record, secret fsm.Digest) {
	r.Token.Current, r.Token.ExpiresAt = secret, min(m.now.Add(r.Token.TokenTTL), r.MandatoryExpiry)
}

func (m *model) touch(r *fsm.Record) {
	r.LastActivity, r.Deadline = m.now, cmp.Or(r.Token.ExpiresAt, r.MandatoryExpiry)
	if r.InactivityWindow > 0 {
		r.Deadline = min(r.Deadline, m.now.Add(r.InactivityWindow))
	}
}

func (m *model) revoke(r *fsm.Record, why fsm.Attribution) {
	r.State, r.EndedAt, r.Revocation = fsm.Revoked, m.now, why
}

func (m *model) refresh(r *fsm.Record, c fsm.Refresh) fsm.Code {
	if c.Secret != r.Token.Current {
		if previous, ok := m.previous[r.Key]; ok && c.Secret == previous && m.now < r.Token.RefreshedAt.Add(r.Token.ReuseGrace) {
			return fsm.StaleToken
		}
		m.revoke(r, fsm.Attribution{Reason: fsm.ReasonTokenReuse})
		return fsm.TokenReused
	}
	m.previous[r.Key], r.Token.RefreshedAt = c.Secret, m.now
	r.Token.Refreshes++
	m.issue(r, c.Next)
	m.touch(r)
	return fsm.OK
}

func (m *model) bind(r *fsm.Record, c fsm.Bind) fsm.Code {
	if c.Secret != r.Token.Current {
		return fsm.StaleToken
	}
	if r.Subject != "" {
		return fsm.Conflict
	}
	r.Subject, r.Token.Family = c.Subject, c.NewFamily
	delete(m.previous, r.Key)
	m.issue(r, c.NewSecret)
	m.touch(r)
	return fsm.OK
}

// matching returns the records that q picks, oldest first.
func (m *model) matching(q fsm.Query) []*fsm.Record {
	var found []*fsm.Record
	for _, r := range m.records {
		if q.Matches(r) && (q.State == fsm.Unknown || q.State == r.State) &&
			(q.ActiveAt == 0 || r.CreatedAt <= q.ActiveAt && q.ActiveAt < cmp.Or(r.EndedAt, r.Deadline)) {
			found = append(found, r)
		}
	}
	slices.SortFunc(found, func(a, b *fsm.Record) int { return cmp.Compare(a.CreatedAt, b.CreatedAt) })
	return found
}

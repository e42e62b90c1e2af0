package fsm

import "slices"

const (
	tagPutSubscription = firstSubscriptionTag + iota
	tagAdvanceSubscription
	tagDeleteSubscription
)

// PutSubscription creates or changes a subscription. It gives Created or OK;
// Conflict if the version is not IfVersion; LimitReached; Resync if After is
// from another epoch; or NotFound if After is past the end of the feed.
type PutSubscription struct {
	SubscriptionKey
	IfVersion uint64 // zero: it must not exist
	SpecData  string
	// Lease starts now. Zero leaves the running subscription lease as it is.
	Lease Duration
	// Restart forgets all progress and sets the cursor to After or, if that is
	// zero, to the end of the feed. A new subscription always starts so.
	Restart bool
	After   Cursor
	// Limit is the most subscriptions that the owner may have after a create.
	Limit int
}

func (PutSubscription) tag() tag { return tagPutSubscription }

func (c PutSubscription) encode(e *encoder) {
	e.subscriptionKey(c.SubscriptionKey)
	e.uint(c.IfVersion)
	e.string(c.SpecData)
	e.duration(c.Lease)
	e.bool(c.Restart)
	e.cursor(c.After)
	e.int(c.Limit)
}

func (c PutSubscription) apply(m *Machine) Outcome {
	all := &m.subscriptions
	i, found := all.find(c.SubscriptionKey)
	head := m.feedHead(c.Realm)
	start := c.After
	if start == (Cursor{}) {
		start = head
	}
	switch {
	case found && all.list[i].Version != c.IfVersion, !found && c.IfVersion != 0:
		return Outcome{Code: Conflict}
	case start.Epoch != head.Epoch:
		return Outcome{Code: Resync}
	case start.Position > head.Position:
		return Outcome{Code: NotFound}
	case !found && all.ownedBy(c.Realm, c.Owner) >= c.Limit:
		return Outcome{Code: LimitReached}
	}

	code := OK
	if !found {
		m.losses.forget(c.SubscriptionKey)
		code, all.list = Created, slices.Insert(all.list, i, Subscription{SubscriptionKey: c.SubscriptionKey})
	}
	s := &all.list[i]
	s.Version, s.SpecData = all.newVersion(m.now), c.SpecData
	if c.Restart || !found {
		s.Generation, s.Cursor, s.ProgressData = s.Version, start, ""
	}
	if c.Lease != 0 || !found {
		s.Lease = c.Lease
		all.renew(s, m.now)
	}
	m.news = true
	return Outcome{Code: code}
}

// AdvanceSubscription records delivery. It gives OK, NotFound, or Conflict if
// the generation or the step has changed. It is not News: nobody waits for it.
type AdvanceSubscription struct {
	SubscriptionKey
	Generation uint64
	// Cursor is ignored if the subscription's is further on.
	Cursor Cursor
	// ProgressData, unless empty, replaces the progress if its step is IfStep.
	IfStep       uint64
	ProgressData string
	Renew        bool // start the subscription lease again
}

func (AdvanceSubscription) tag() tag { return tagAdvanceSubscription }

func (c AdvanceSubscription) encode(e *encoder) {
	e.subscriptionKey(c.SubscriptionKey)
	e.uint(c.Generation)
	e.cursor(c.Cursor)
	e.uint(c.IfStep)
	e.string(c.ProgressData)
	e.bool(c.Renew)
}

func (c AdvanceSubscription) apply(m *Machine) Outcome {
	i, found := m.subscriptions.find(c.SubscriptionKey)
	if !found {
		return Outcome{Code: NotFound}
	}
	s := &m.subscriptions.list[i]
	if c.Generation != s.Generation || c.ProgressData != "" && c.IfStep != s.Step {
		return Outcome{Code: Conflict}
	}
	s.Cursor.Position = max(s.Cursor.Position, min(c.Cursor.Position, m.feedHead(c.Realm).Position))
	if c.ProgressData != "" {
		s.Step++
		s.ProgressData = c.ProgressData
	}
	if c.Renew {
		m.subscriptions.renew(s, m.now)
	}
	return Outcome{Code: OK}
}

// DeleteSubscription ends a subscription. It gives OK, NotFound, or Conflict if
// IfVersion is set and is not the version. Only delivery sets IfVersion, when the
// receiver says that it is gone, so such an end is a [SubscriptionLoss].
type DeleteSubscription struct {
	SubscriptionKey
	IfVersion uint64
}

func (DeleteSubscription) tag() tag { return tagDeleteSubscription }

func (c DeleteSubscription) encode(e *encoder) {
	e.subscriptionKey(c.SubscriptionKey)
	e.uint(c.IfVersion)
}

func (c DeleteSubscription) apply(m *Machine) Outcome {
	all := &m.subscriptions
	i, found := all.find(c.SubscriptionKey)
	if c.IfVersion == 0 {
		m.losses.forget(c.SubscriptionKey)
	}
	if !found {
		return Outcome{Code: NotFound}
	}
	if c.IfVersion != 0 && c.IfVersion != all.list[i].Version {
		return Outcome{Code: Conflict}
	}
	if c.IfVersion != 0 {
		m.losses.add(all.list[i], m.now, true)
	}
	all.list = slices.Delete(all.list, i, i+1)
	m.news = true
	return Outcome{Code: OK}
}

// decodeSubscriptionCommand returns nil for an unknown tag.
func decodeSubscriptionCommand(t tag, d *decoder) Command {
	switch t {
	case tagPutSubscription:
		return PutSubscription{
			SubscriptionKey: d.subscriptionKey(), IfVersion: d.uint(), SpecData: d.string(),
			Lease: d.duration(), Restart: d.bool(), After: d.cursor(), Limit: d.int(),
		}
	case tagAdvanceSubscription:
		return AdvanceSubscription{
			SubscriptionKey: d.subscriptionKey(), Generation: d.uint(), Cursor: d.cursor(),
			IfStep: d.uint(), ProgressData: d.string(), Renew: d.bool(),
		}
	case tagDeleteSubscription:
		return DeleteSubscription{SubscriptionKey: d.subscriptionKey(), IfVersion: d.uint()}
	}
	return nil
}

package client

import "time"

// A guarantee says that a session was valid at date, and does not expire before
// Expires. Without an epoch it only names the session.
//
// It names one session and one side of its bind, where an id may stand for several:
// date is never before the session's creation, nor before the bind that settled it.
type guarantee struct {
	id    string
	epoch string
	date  time.Time
	Period
	binding // a seal keeps only its state
}

// guarantee returns what can be sealed of a confirmation.
func (s confirmation) guarantee(id, epoch string) guarantee {
	return guarantee{id: id, epoch: epoch, date: latest(s.date, s.CreatedAt, s.boundAt), Period: s.Period, binding: s.binding}
}

func latest(t time.Time, others ...time.Time) time.Time {
	for _, other := range others {
		if other.After(t) {
			t = other
		}
	}
	return t
}

// honours reports whether a sealed guarantee is for the session that g describes,
// and from the same side of its bind.
func (g guarantee) honours(sealed guarantee) bool {
	// A seal keeps milliseconds. The first release left both times out if it had not
	// cached the session, and rounded its dates down to a second.
	laterSession := !sealed.MandatoryExpiry.IsZero() && g.MandatoryExpiry.UnixMilli() > sealed.MandatoryExpiry.UnixMilli() ||
		!sealed.date.IsZero() && g.CreatedAt.Truncate(time.Second).After(sealed.date)
	// A settled session is bindable again only after a restore to before its bind.
	otherState := g.state != untold && sealed.state != untold && g.state != sealed.state
	return !laterSession && !otherState && g.boundAt.UnixMilli() <= sealed.date.UnixMilli()
}

// renewed returns the guarantee to seal in place of g, which known honours, and
// whether that is worth a new cookie.
func (g guarantee) renewed(known guarantee) (_ guarantee, better bool) {
	told := g.state == untold && known.state != untold
	longer := known.epoch != "" && (known.epoch != g.epoch || known.Expires.After(g.Expires) || known.date.Sub(g.date) > settleTime)
	if !told && !longer {
		return g, false
	}
	known.date = latest(known.date, g.date)
	if known.state == untold {
		known.state = g.state
	}
	return known, true
}

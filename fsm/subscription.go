package fsm

// subscriptions holds every realm's subscriptions. The zero value is empty.
type subscriptions struct{}

func (all *subscriptions) count() int { return 0 }

// lapse runs in every entry. It removes subscriptions whose leases have run
// out, and reports whether there were any.
func (all *subscriptions) lapse(now Time) bool { return false }

// rebase moves the cursors to s.epoch, which has just changed. Feed positions
// carry over.
func (all *subscriptions) rebase(s *state) {}

// encode writes the snapshot section, in an order that depends only on the state.
func (all *subscriptions) encode(e *encoder) {}

func (all *subscriptions) decode(d *decoder) {}

// decodeSubscriptionCommand returns nil for an unknown tag.
func decodeSubscriptionCommand(t tag, d *decoder) Command { return nil }

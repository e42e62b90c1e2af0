package fsm

// A Command is one change to the state. Commands are passed as values, and
// carry all that is needed to apply them, so that nodes whose configurations
// differ cannot diverge.
type Command interface {
	tag() tag
	encode(*encoder)
	// apply runs under the write lock, with m.now at the entry's time.
	// The caller fills in Outcome.Now.
	apply(m *Machine) Outcome
}

// A tag marks a command's type in the log. Tags are never reused.
type tag uint8

const (
	tagPut tag = iota + 1
	tagTouch
	tagTouchMany
	tagRevoke
	tagStartBulk
	tagFinishBulk
	tagPurge
	tagSetMember
	tagRefresh
	tagBind
	tagCreateTicket
	tagRedeemTicket

	firstSubscriptionTag tag = 32
	firstKeyRingTag      tag = 48
)

func decodeCommand(d *decoder) Command {
	t := tag(d.byte())
	switch t {
	case tagPut:
		return decodePut(d)
	case tagTouch:
		return Touch{d.key()}
	case tagTouchMany:
		return TouchMany{Realm: d.string(), IDs: d.strings(), Report: d.bool()}
	case tagRevoke:
		return Revoke{Key: d.key(), Attribution: d.attribution(), Tombstone: d.duration()}
	case tagStartBulk:
		return decodeStartBulk(d)
	case tagFinishBulk:
		return FinishBulk{Job: d.digest(), Selector: d.selector()}
	case tagPurge:
		return Purge{Before: d.time()}
	case tagSetMember:
		return SetMember{d.member()}
	case tagRefresh:
		return decodeRefresh(d)
	case tagBind:
		return decodeBind(d)
	case tagCreateTicket:
		return decodeCreateTicket(d)
	case tagRedeemTicket:
		return decodeRedeemTicket(d)
	}
	var c Command
	if t >= firstKeyRingTag {
		c = decodeKeyRingCommand(t, d)
	} else if t >= firstSubscriptionTag {
		c = decodeSubscriptionCommand(t, d)
	}
	if c == nil {
		d.fail("unknown command %d", t)
	}
	return c
}

// Threat returns the sessions that c may take validity from. It is known
// before c is applied, and is what the cluster must fence.
func Threat(c Command) (Selector, bool) {
	switch c := c.(type) {
	case Revoke:
		return Selector{Realm: c.Realm, ID: c.ID}, true
	case Refresh:
		return Selector{Realm: c.Realm, ID: c.ID}, true
	case Bind:
		if c.Cap.evicts(c.Subject) {
			// Both this session, which has no subject yet, and the subject's
			// others: the only selector that covers them all is the realm.
			return Selector{Realm: c.Realm}, true
		}
		return Selector{Realm: c.Realm, ID: c.ID}, true
	case Put:
		if c.MayCreate && c.Cap.evicts(c.Subject) {
			return Selector{Realm: c.Realm, Subject: c.Subject}, true
		}
	case StartBulk:
		return c.Selector, true
	case FinishBulk:
		return c.Selector, true
	case RedeemTicket:
		if c.RevokeSubject != "" {
			return Selector{Realm: c.Realm, Subject: c.RevokeSubject}, true
		}
	}
	return Selector{}, false
}

// Target returns the one session that c writes, if there is one.
func Target(c Command) (Key, bool) {
	switch c := c.(type) {
	case Put:
		return c.Key, true
	case Touch:
		return c.Key, true
	case Revoke:
		return c.Key, true
	case Refresh:
		return c.Key, true
	case Bind:
		return c.Key, true
	}
	return Key{}, false
}

// Creates reports whether c may add a session or a ticket. Such commands are
// the first to be refused under overload.
func Creates(c Command) bool {
	switch c := c.(type) {
	case Put:
		return c.MayCreate
	case CreateTicket:
		return true
	}
	return false
}

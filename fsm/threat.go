package fsm

// Threats returns the sessions that c may take validity from, or the values that it
// may change. They are known before c is applied, and are what the cluster must fence.
func Threats(c Command) []Selector {
	switch c := c.(type) {
	case Revoke:
		return []Selector{c.selector()}
	case Refresh:
		return []Selector{c.selector()}
	case Bind:
		return append([]Selector{c.selector()}, c.Cap.threats(c.Realm, c.Subject)...)
	case Put:
		if c.MayCreate {
			return c.Cap.threats(c.Realm, c.Subject)
		}
	case Replace:
		return append([]Selector{c.oldKey().selector()}, Threats(c.New)...)
	case Erase:
		return []Selector{{Realm: c.Realm, Subject: c.Subject}}
	case Attempt:
		return c.threats()
	case WriteValues:
		return c.threats()
	case StartBulk:
		return []Selector{c.Selector}
	case PurgeRealm:
		return []Selector{{Realm: c.Realm}}
	case FinishBulk:
		return []Selector{c.Selector}
	case RedeemTicket:
		if c.RevokeSubject != "" {
			return []Selector{{Realm: c.Realm, Subject: c.RevokeSubject}}
		}
	}
	return nil
}

// Threat returns one selector that covers all of [Threats], and whether there are
// any. Where there are several, it is their whole realm.
func Threat(c Command) (Selector, bool) {
	switch threats := Threats(c); len(threats) {
	case 0:
		return Selector{}, false
	case 1:
		return threats[0], true
	default:
		return Selector{Realm: threats[0].Realm}, true
	}
}

func (k Key) selector() Selector { return Selector{Realm: k.Realm, ID: k.ID} }

// threats returns the sessions that c may evict to make room for one of subject's.
func (c Cap) threats(realm, subject string) []Selector {
	if c.Max <= 0 || c.Deny || subject == "" {
		return nil
	}
	return []Selector{{Realm: realm, Subject: subject}}
}

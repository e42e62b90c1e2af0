package fsm

import (
	"maps"
	"slices"
)

// A KeyRing holds a realm's signing keys, in a form that the machine does not
// read. The zero KeyRing is that of a realm without keys.
type KeyRing struct {
	// Version grows with each change. It follows the clock, so that a ring put
	// in place by a restore is not taken for the one that it replaces.
	Version uint64
	Data    string
}

// keyRings holds every realm's signing keys. The zero value is empty.
type keyRings struct{ byRealm map[string]KeyRing }

// KeyRing returns a realm's key ring.
func (m *Machine) KeyRing(realm string) KeyRing {
	defer m.mu.Read().RUnlock()
	return m.keyRings.byRealm[realm]
}

// KeyRingRealms returns the realms that have a key ring, sorted.
func (m *Machine) KeyRingRealms() []string {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Sorted(maps.Keys(m.keyRings.byRealm))
}

// PutKeyRing replaces a realm's key ring if its version is IfVersion. It gives
// OK or Conflict.
type PutKeyRing struct {
	Realm     string
	IfVersion uint64
	Data      string
}

const tagPutKeyRing = firstKeyRingTag

func (PutKeyRing) tag() tag { return tagPutKeyRing }

func (c PutKeyRing) encode(e *encoder) {
	e.string(c.Realm)
	e.uint(c.IfVersion)
	e.string(c.Data)
}

func (c PutKeyRing) apply(m *Machine) Outcome {
	if m.keyRings.byRealm[c.Realm].Version != c.IfVersion {
		return Outcome{Code: Conflict}
	}
	m.keyRings.put(c.Realm, KeyRing{Version: nextVersion(c.IfVersion, m.now), Data: c.Data})
	m.news = true
	return Outcome{Code: OK}
}

func nextVersion(last uint64, now Time) uint64 { return max(last+1, uint64(max(now, 0))) }

func (all *keyRings) put(realm string, ring KeyRing) {
	if all.byRealm == nil {
		all.byRealm = map[string]KeyRing{}
	}
	all.byRealm[realm] = ring
}

// encode writes the snapshot section, in an order that depends only on the state.
func (all *keyRings) encode(e *encoder) {
	e.int(len(all.byRealm))
	for _, realm := range slices.Sorted(maps.Keys(all.byRealm)) {
		e.string(realm)
		e.uint(all.byRealm[realm].Version)
		e.string(all.byRealm[realm].Data)
	}
}

func (all *keyRings) decode(d *decoder) {
	for n := d.count(); n > 0 && d.err == nil; n-- {
		all.put(d.string(), KeyRing{Version: d.uint(), Data: d.string()})
	}
}

// decodeKeyRingCommand returns nil for an unknown tag.
func decodeKeyRingCommand(t tag, d *decoder) Command {
	if t != tagPutKeyRing {
		return nil
	}
	return PutKeyRing{Realm: d.string(), IfVersion: d.uint(), Data: d.string()}
}

package fsm

// keyRings holds every realm's signing keys. The zero value is empty.
type keyRings struct{}

// encode writes the snapshot section, in an order that depends only on the state.
func (all *keyRings) encode(e *encoder) {}

func (all *keyRings) decode(d *decoder) {}

// decodeKeyRingCommand returns nil for an unknown tag.
func decodeKeyRingCommand(t tag, d *decoder) Command { return nil }

package fsm

// A symbol is a text that rows share. It lives while some row refers to it.
type symbol struct {
	// scope is the realm for subjects and eras, which name groups of that
	// realm's sessions, and otherwise anyScope.
	scope realmID
	refs  uint32
}

const anyScope realmID = 0

// symbols stores each repeated value once. The empty text is slot zero.
type symbols struct {
	rows  table[symbol]
	index *hashIndex
}

func (y *symbols) find(scope realmID, text []byte) slot {
	return y.index.find(y.index.hashBytes(uint32(scope), text), func(at slot) bool {
		return y.rows.get(at).scope == scope && string(y.rows.text(at)) == string(text)
	})
}

// intern returns the slot of text, and counts one more reference to it.
func (y *symbols) intern(scope realmID, text []byte) slot {
	if len(text) == 0 {
		return 0
	}
	at := y.find(scope, text)
	if at == 0 {
		at = y.rows.add(symbol{scope: scope}, text)
		y.index.add(y.index.hashBytes(uint32(scope), text), at)
	}
	y.rows.edit(at).refs++
	return at
}

func (y *symbols) release(at slot) {
	if at == 0 {
		return
	}
	sym := y.rows.edit(at)
	if sym.refs--; sym.refs == 0 {
		y.index.remove(y.index.hashBytes(uint32(sym.scope), y.rows.text(at)), at)
		y.rows.remove(at)
	}
}

// replace makes a reference that a row holds stand for text.
func (y *symbols) replace(ref *slot, scope realmID, text string) {
	if string(y.text(*ref)) != text {
		y.release(*ref)
		*ref = y.intern(scope, []byte(text))
	}
}

func (y *symbols) text(at slot) []byte {
	if at == 0 {
		return nil
	}
	return y.rows.text(at)
}

func (y *symbols) string(at slot) string { return string(y.text(at)) }

// decoder reads a symbol that holds encoded values.
func (y *symbols) decoder(at slot) *decoder { return &decoder{buf: y.text(at)} }

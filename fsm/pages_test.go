package fsm

import "bytes"

// PagesHold reports whether text is anywhere in the tables' buffers, freed bytes included.
func (m *Machine) PagesHold(text string) bool {
	return pagesHold(&m.symbols.rows, text) || pagesHold(&m.sessions, text) || pagesHold(&m.tokens, text) || pagesHold(&m.tickets, text)
}

func pagesHold[T any](t *table[T], text string) bool {
	for _, p := range t.pages {
		if p != nil && bytes.Contains(p.text[:cap(p.text)], []byte(text)) {
			return true
		}
	}
	return false
}

// ValueBuffers returns the memory that the pages of values hold for their texts.
func (m *Machine) ValueBuffers() (size uint64) {
	for _, p := range m.store.values.pages {
		if p != nil {
			size += uint64(cap(p.text))
		}
	}
	return size
}

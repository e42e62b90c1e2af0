package fsm

import (
	"bytes"
	"errors"
	"fmt"
	"math"
)

// In a snapshot the store is three tables: the values, the marks, and the long
// values. In place of a page, the last has a frame for each value's slot and bytes.

type storeView struct {
	values view[value]
	marks  view[markList]
	long   view[longValue]
	longs  int
}

func (s *store) freeze() storeView {
	return storeView{values: s.values.freeze(), marks: s.marks.freeze(), long: s.long.freeze(), longs: s.long.count}
}

func (v storeView) release() {
	v.values.release()
	v.marks.release()
	v.long.release()
}

func (v storeView) write(f *frameWriter) {
	writeTable(f, v.values, (*encoder).value)
	writeTable(f, v.marks, func(e *encoder, l *markList) { e.slot(l.session) })
	f.frame(func(e *encoder) { e.int(v.longs) })
	for n, p := range v.values.pages {
		for i := 0; p != nil && v.longs > 0 && i < pageRows; i++ {
			if long := p.rows[i].value.long; long != 0 {
				longPage, longRow := locate(long)
				f.frame(func(e *encoder) {
					e.slot(slotOf(n, i))
					e.bytes(v.long.pages[longPage].rows[longRow].value.sealed)
				})
			}
		}
	}
}

func (s *store) read(f *frameReader, fits func() bool) {
	readTable(f, &s.values, (*decoder).value, fits)
	readTable(f, &s.marks, func(d *decoder) markList { return markList{d.slot()} }, fits)
	readPages(f, func(d *decoder) {
		at, sealed := d.slot(), d.view()
		if !s.values.has(at) || s.values.get(at).long != 0 {
			d.fail("long value %d is repeated, or has no row", at)
		} else if s.setLong(at, sealed); !fits() {
			d.err = ErrTooLarge
		}
	})
}

func (e *encoder) value(v *value) {
	e.valueKey(v.key)
	e.uint(v.version)
	e.time(v.due)
	e.duration(v.expires.Sub(v.due))
	e.uint(uint64(v.realm))
	e.uint(uint64(v.links))
	e.bool(v.ownExpiry)
	e.uint(uint64(v.extended))
	e.uint(uint64(v.contests))
}

func (d *decoder) value() value {
	v := value{key: d.valueKey(), version: d.uint(), due: d.time()}
	v.expires, v.realm = v.due.Add(d.duration()), realmID(d.slot())
	v.links, v.ownExpiry = uint16(d.atMost(maxLinks)), d.bool()
	v.extended, v.contests = unixSeconds(d.atMost(math.MaxUint32)), uint8(d.atMost(maxContests))
	return v
}

// linkStore is one of the link methods of restore.go.
func (s *state) linkStore() error {
	values, marks := &s.store.values, &s.store.marks
	s.store.byKey.reserve(values.count)
	expiries, dependents := make([]pair, 0, values.count), make([]pair, 0, values.count+marks.count)
	for at := values.next(0); at != 0; at = values.next(at) {
		if err := s.checkValue(at); err != nil {
			return fmt.Errorf("value %d %w", at, err)
		}
		v := values.get(at)
		s.store.byKey.add(s.store.hash(&v.key), at)
		s.countValue(at, counted)
		expiries = append(expiries, pairOf(v.due, at))
		for session := range s.store.linksOf(at).sessions {
			dependents = append(dependents, pairOf(valuesOf(session), at))
		}
	}
	for at := marks.next(0); at != 0; at = marks.next(at) {
		session, size := marks.get(at).session, len(marks.text(at))
		if !s.sessions.has(session) || size%markBytes != 0 || size > maxMarks*markBytes {
			return fmt.Errorf("list of marks %d has no session, or a wrong size", at)
		}
		s.countMarks(at, counted)
		dependents = append(dependents, pairOf(marksOf(session), at))
	}
	s.store.expiries, s.store.dependents = orderedOf(expiries), orderedOf(dependents)
	var last slot
	for _, p := range dependents { // now sorted
		if session := dependency(p.key()).session(); session != last && s.sessions.get(session).state.Ended() {
			s.store.orphans.add(orphanPair(session))
			last = session
		}
	}
	return nil
}

func (s *state) checkValue(at slot) error {
	v := s.store.values.get(at)
	switch {
	case !s.realms.has(v.realm) || s.store.find(v.key) != 0:
		return errors.New("is repeated, or has no realm")
	case v.version == 0 || v.version > s.store.version || v.due == 0 || v.due > v.expires:
		return errors.New("has an impossible version or expiry")
	case int(v.links)*linkBytes > len(s.store.values.text(at)):
		return errors.New("lacks some of its links")
	}
	links := s.store.linksOf(at)
	for i := range links.len() {
		if !s.sessions.has(links.session(i)) || i > 0 && bytes.Compare(links.link(i-1), links.link(i)) >= 0 {
			return errors.New("has a link that is out of order, or to a missing session")
		}
	}
	return nil
}

package fsm

import "hash/crc32"

// A ticketGroup is the key under which a subject's tickets are filed. Two subjects
// share one if their hashes collide.
type ticketGroup int64

func ticketGroupOf(realm realmID, subject []byte) ticketGroup {
	return ticketGroup(realm)<<32 | ticketGroup(crc32.ChecksumIEEE(subject))
}

func (s *state) ticketSubject(at slot) []byte {
	d := decoder{buf: s.tickets.text(at)}
	d.view()
	return d.view()
}

// ticketFiling calls f with a ticket's place in the index by subject, if it has one.
func (s *state) ticketFiling(at slot, f func(*ordered, pair)) {
	if subject := s.ticketSubject(at); len(subject) > 0 {
		f(&s.ticketsBySubject, pairOf(ticketGroupOf(s.tickets.get(at).realm, subject), at))
	}
}

// ticketsOf lists a subject's tickets, whatever their states, in slot order.
func (s *state) ticketsOf(realm realmID, subject string) (found []slot) {
	g := ticketGroupOf(realm, []byte(subject))
	for p := s.ticketsBySubject.after(pairOf(g, 0)); p.at != 0 && ticketGroup(p.key()) == g; p = s.ticketsBySubject.after(p) {
		if string(s.ticketSubject(p.at)) == subject {
			found = append(found, p.at)
		}
	}
	return found
}

// voidTicket leaves a ticket that nobody can redeem, not even as a retry.
func (s *state) voidTicket(at slot) {
	if s.ticket(at).State == Active {
		s.tickets.edit(at).redeemed = true
	}
	s.handouts.close(owner{ticket: at})
}

// voidOtherTickets voids the tickets that have the subject and purpose of this one.
func (m *Machine) voidOtherTickets(at slot) {
	t := m.ticket(at)
	for _, other := range m.ticketsOf(m.tickets.get(at).realm, t.Subject) {
		if other != at && m.ticket(other).Purpose == t.Purpose {
			m.voidTicket(other)
		}
		m.breathe(changeCost)
	}
}

func (s *state) dropTicketSubject(at slot) {
	text := CreateTicket{Purpose: s.ticket(at).Purpose}.text()
	s.ticketFiling(at, (*ordered).remove)
	s.countTicket(at, uncounted)
	s.tickets.setText(at, text)
	s.countTicket(at, counted)
}

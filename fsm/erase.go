package fsm

// Erase revokes a subject's sessions, voids its tickets, and removes the subject,
// all that describes its user and its sessions' values from the state. The records keep their ids and times.
//
// It takes one bounded step, and gives the sessions that it revoked in Count and the
// records that it erased in Erased. After Pending, send it again with the outcome's
// Version in Resume. After OK, no snapshot holds any of it. A login between the
// steps is either erased with the rest or left whole, as if it had come afterwards.
type Erase struct {
	Realm, Subject string
	Attribution
	Resume uint64
}

func (Erase) tag() tag    { return tagErase }
func (Erase) format() int { return format2 }

func (c Erase) encode(e *encoder) {
	e.string(c.Realm)
	e.string(c.Subject)
	e.attribution(c.Attribution)
	e.uint(c.Resume)
}

func decodeErase(d *decoder) Erase {
	return Erase{Realm: d.string(), Subject: d.string(), Attribution: d.attribution(), Resume: d.uint()}
}

// An erasure is one step of an Erase. Each of its parts that can run out of budget
// reports whether it is done.
type erasure struct {
	*Machine
	command Erase
	realm   realmID
	budget  int
	out     Outcome
}

func (c Erase) apply(m *Machine) Outcome {
	e := erasure{Machine: m, command: c, realm: m.realms.ids[c.Realm], budget: upkeepBudget, out: Outcome{Code: Pending, Version: c.Resume}}
	if c.Subject == "" {
		return Outcome{Code: OK}
	}
	// A session erased after the visit has begun could leave its bytes in a page behind it.
	if visiting := c.Resume != 0; (visiting || e.eraseIndexed()) && e.visitPages() {
		e.out.Code, e.out.Version = OK, 0
	}
	m.scratch = encoder{}
	return e.out
}

// eraseIndexed removes all that can be found without visiting every page.
func (e *erasure) eraseIndexed() (done bool) {
	e.eraseOutcomes()
	return e.eraseJobs() && e.eraseSessions() && e.eraseTickets()
}

func (e *erasure) spend(cost int) {
	e.budget -= cost
	e.breathe(cost)
}

// eraseOutcomes voids the kept outcomes of the subject's redemptions, which are the
// only ones that hold a subject. Their senders get them only by resending a batch.
func (e *erasure) eraseOutcomes() {
	for _, from := range e.senders {
		for seq, outcomes := range from.outcomes {
			if cleaned := e.withoutSubject(outcomes); cleaned != nil {
				from.outcomes[seq] = cleaned // the old list may be in a reader's hands
			}
		}
	}
	copy(e.batchOutcomes, e.withoutSubject(e.batchOutcomes))
}

// withoutSubject returns nil if none of the outcomes has the subject.
func (e *erasure) withoutSubject(outcomes []Outcome) (cleaned []Outcome) {
	for i := range outcomes {
		// A redemption of format 1 does not say which realm it was in.
		if o := &outcomes[i]; o.Code == OK && o.Data == e.command.Subject && (o.Version == 0 || o.Version == uint64(e.realm)) {
			if cleaned == nil {
				cleaned = append(cleaned, outcomes...)
			}
			cleaned[i] = Outcome{Code: Ended, Now: o.Now, Period: Period{State: Revoked}}
		}
	}
	return cleaned
}

// eraseJobs waits for the running jobs that need the subject, or an era that may be
// one of its own. A finished job needs nothing but its name and its count.
func (e *erasure) eraseJobs() (done bool) {
	done = true
	for _, j := range e.jobs {
		switch {
		case j.Realm != e.command.Realm:
		case j.finished != 0:
			j.StartBulk = StartBulk{Job: j.Job}
		case j.Subject == e.command.Subject || j.Era != "":
			done = false
		case j.By == e.command.Subject:
			j.By = ""
		}
	}
	return done
}

// eraseSessions needs no cursor, since an erased session leaves the index.
func (e *erasure) eraseSessions() bool {
	for ; e.budget > 0 && e.realm != 0; e.spend(2 * changeCost) {
		name := e.symbols.find(e.realm, []byte(e.command.Subject))
		first := e.bySubject.after(pairOf(groupOf(name, false, nil), 0))
		if name == 0 || first.at == 0 || e.sessions.get(first.at).subject != name {
			return true
		}
		at := first.at
		if e.period(at).State == Active {
			e.revoke(at, e.command.Attribution)
			e.out.Count++
		}
		if cost := e.freeDependent(at); cost > 0 {
			e.budget -= cost
			continue
		}
		e.eraseRevoker(at)
		e.erasePredecessors(at)
		e.handouts.close(owner{session: at})
		e.editDetails(at, func(v *Details) {
			if v.IssuedBy == v.Subject {
				v.IssuedBy = ""
			}
			v.Subject, v.Era, v.UserAgent, v.IPAddress = "", "", "", ""
		})
		if e.sessions.get(at).token != 0 {
			e.editLineage(at, func(l *lineage) { l.erased = true })
		}
		e.out.Erased++
	}
	return e.realm == 0
}

// erasePredecessors removes the device from the session that this one replaced, and
// from those before it for as long as they are a visitor's: it was the same device.
func (e *erasure) erasePredecessors(at slot) {
	for range e.sessions.count {
		before := e.find(Key{e.command.Realm, e.lineageOf(e.sessions.get(at)).replaces})
		if before == 0 || e.lineageOf(e.sessions.get(before)).replacedBy != string(e.sessions.text(at)) {
			return
		}
		e.editDetails(before, func(v *Details) { v.UserAgent, v.IPAddress = "", "" })
		if r := e.sessions.get(before); r.subject != 0 || e.loginTimes(r).erased {
			return
		}
		at, e.budget = before, e.budget-changeCost
	}
}

func (e *erasure) eraseRevoker(at slot) {
	r := e.sessions.get(at)
	if r.realm != e.realm || r.revocation == 0 || string(e.symbols.decoder(r.revocation).view()) != e.command.Subject {
		return
	}
	why, received := e.revocation(r)
	why.By = ""
	e.setRevocation(at, why, received)
	e.budget -= changeCost
}

func (e *erasure) eraseTickets() bool {
	for _, at := range e.ticketsOf(e.realm, e.command.Subject) {
		if e.budget <= 0 {
			return false
		}
		e.voidTicket(at)
		e.dropTicketSubject(at)
		e.spend(changeCost)
	}
	return true
}

// visitPages goes through every page, since no index leads to what it is after: first the
// subject as the revoker of any session, and then the bytes that removed texts have
// left in pages, whenever they were removed. Its place is a pass and a page.
func (e *erasure) visitPages() bool {
	const pageBits = 32
	passes := []func(page int) (exists bool){e.eraseRevokersIn, e.symbols.rows.dropFreedText, e.tickets.dropFreedText}
	for place := &e.out.Version; *place>>pageBits < uint64(len(passes)); {
		switch pass := *place >> pageBits; {
		case e.budget <= 0:
			return false
		case passes[pass](int(uint32(*place))):
			e.spend(pageRows * lookCost)
			*place++
		default:
			*place = (pass + 1) << pageBits
		}
	}
	return true
}

func (e *erasure) eraseRevokersIn(page int) (exists bool) {
	if page >= len(e.sessions.pages) {
		return false
	}
	for row := range pageRows {
		if at := slotOf(page, row); e.sessions.has(at) {
			e.eraseRevoker(at)
		}
	}
	return true
}

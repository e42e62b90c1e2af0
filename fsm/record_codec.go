package fsm

func (e *encoder) key(k Key) {
	e.string(k.Realm)
	e.string(k.ID)
}

func (d *decoder) key() Key { return Key{Realm: d.string(), ID: d.string()} }

func (e *encoder) period(p Period) {
	e.byte(byte(p.State))
	if p.State == Unknown {
		return
	}
	e.time(p.CreatedAt)
	e.duration(p.MandatoryExpiry.Sub(p.CreatedAt))
	e.duration(p.InactivityWindow)
	e.duration(p.LastActivity.Sub(p.CreatedAt))
	e.duration(p.Deadline.Sub(p.CreatedAt))
	if e.format >= format2 {
		e.byte(byte(p.Binding))
		e.time(p.BoundAt)
	}
}

func (d *decoder) period() Period {
	p := Period{State: d.state()}
	if p.State == Unknown {
		return p
	}
	p.CreatedAt = d.time()
	p.MandatoryExpiry = p.CreatedAt.Add(d.duration())
	p.InactivityWindow = d.duration()
	p.LastActivity = p.CreatedAt.Add(d.duration())
	p.Deadline = p.CreatedAt.Add(d.duration())
	if d.format >= format2 {
		p.Binding, p.BoundAt = Binding(d.atMost(uint64(Bound))), d.time()
	}
	return p
}

// origin writes the details that many sessions tend to share. The issuer and
// the policy come first, so that scans can compare them in place.
func (e *encoder) origin(v *Details) {
	e.string(v.IssuedBy)
	e.string(v.Policy)
	e.string(v.Client)
	e.string(v.Source)
	e.strings(v.Scopes)
	e.string(v.UserAgent)
}

func (d *decoder) origin() Details {
	return Details{
		IssuedBy: d.string(), Policy: d.string(), Client: d.string(), Source: d.string(),
		Scopes: d.strings(), UserAgent: d.string(),
	}
}

// skipOrigin is origin without its allocations.
func (d *decoder) skipOrigin() {
	_, _, _, _ = d.view(), d.view(), d.view(), d.view()
	for range d.count() {
		d.view()
	}
	d.view()
}

func (e *encoder) details(v *Details) {
	e.origin(v)
	e.string(v.Subject)
	e.string(v.Era)
	e.string(v.IPAddress)
}

func (d *decoder) details() Details {
	v := d.origin()
	v.Subject, v.Era, v.IPAddress = d.string(), d.string(), d.string()
	return v
}

func (e *encoder) attribution(a Attribution) {
	e.string(a.By)
	e.string(a.Via)
	e.string(a.Reason)
}

func (d *decoder) attribution() Attribution {
	return Attribution{By: d.string(), Via: d.string(), Reason: d.string()}
}

func (e *encoder) selector(s Selector) {
	e.string(s.Realm)
	e.string(s.ID)
	e.string(s.Subject)
	e.string(s.Era)
	e.string(s.IssuedBy)
	e.time(s.CreatedFrom)
	e.time(s.CreatedTo)
	if e.format >= format2 {
		e.string(s.Policy)
		e.time(s.LoginBefore)
	}
}

func (d *decoder) selector() Selector {
	s := Selector{
		Realm: d.string(), ID: d.string(), Subject: d.string(), Era: d.string(), IssuedBy: d.string(),
		CreatedFrom: d.time(), CreatedTo: d.time(),
	}
	if d.format >= format2 {
		s.Policy, s.LoginBefore = d.string(), d.time()
	}
	return s
}

package fsm

// Differs returns the given fields of c that differ from r's. Applying c to r
// would give Mismatch unless there are none.
func (c Put) Differs(r *Record) Fields {
	c.Scopes = sortedSet(c.Scopes)
	return c.Given & c.differences(r.Period, r.Details)
}

package contract

func policyCases() []func(caller) {
	return []func(caller){aPolicyMayRequireASubject, anEmptyListOfPoliciesAllowsNone, answersGiveTheWindowAndTheLocation}
}

func aPolicyMayRequireASubject(c caller) {
	visitor := c.want(201, "POST /session/", "{}").field("token")
	c.want(400, "PUT /session/member", object("policy", "members")).says("require_subject")
	c.want(400, "POST /session/member;method=PUT", object("policy", "members", "subject", nil)).says("require_subject")
	c.want(400, "POST /session/", object("policy", "members")).says("require_subject")
	c.want(400, "POST /session/", object("policy", "members", "replaces", visitor)).says("require_subject")

	c.want(201, "POST /session/", object("policy", "members", "replaces", visitor, "subject", "mia"))
	c.want(201, "PUT /session/member", object("policy", "members", "subject", "mia"))
	c.want(200, "PUT /session/member", object("policy", "members")) // activity is no create
}

func anEmptyListOfPoliciesAllowsNone(c caller) {
	visitor := c.want(201, "POST /session/", "{}")
	retired := c.as("retired")
	retired.want(403, "PUT /session/retired", "{}").says("no policy")
	retired.want(403, "POST /session/", object("policy", "bank")).says("no policy")
	retired.want(403, "POST /token/bind", object("token", visitor.field("token"), "subject", "ray")).says("no policy")
	retired.want(200, "PUT /session/"+visitor.field("id"), "{}")
}

func answersGiveTheWindowAndTheLocation(c caller) {
	const path, window = "/session/idle%2Fone", "DSM-Inactivity-Window"
	c.want(201, "PUT "+path, object("inactivity_window", 1800.5)).hasHeaders(window, "1800.5")
	c.want(200, "HEAD "+path, "").hasHeaders(window, "1800.5")
	c.want(200, "POST "+path, "").hasHeaders(window, "1800.5", "Content-Location", path)
	c.want(201, "PUT /session/never-idle", "{}").hasHeaders(window, "")
}

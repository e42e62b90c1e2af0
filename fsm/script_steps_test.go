package fsm_test

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
)

func (s *step) run(d *driver) string {
	switch s.verb {
	case "at":
		d.now = start.Add(s.parseDuration(s.arg))
		if !s.has("quietly") {
			d.drain()
		}
		return ""
	case "retention":
		d.retention = s.parseDuration(s.arg)
		return ""
	case "format":
		d.format, _ = strconv.Atoi(s.arg)
		d.drain()
		return fmt.Sprint(d.Format())
	case "new-epoch":
		d.NewEpoch(d.now)
		return ""
	case "check":
		return showPeriod(d.Period(s.key()))
	case "record":
		return showRecord(d.Record(s.key()))
	case "find":
		family, secret := s.token("token")
		r := d.RecordByToken(s.realm(), family)
		return fmt.Sprintf("%s %s current=%t", cmp.Or(r.ID, "-"), r.State, r.Token.Current == secret)
	case "query":
		return s.query(d)
	case "count":
		return fmt.Sprint(d.CountActive(s.selector(), s.list("except")))
	case "counts":
		c := d.Counts()
		return fmt.Sprintf("active=%d revoked=%d expired=%d tickets=%d", c.Active, c.Revoked, c.Expired, c.Tickets)
	case "feed":
		return s.feed(d)
	case "batch":
		return s.batch(d)
	case "senders":
		var out strings.Builder
		for _, n := range d.Senders() {
			fmt.Fprintf(&out, "%s boot=%d lease=%s from=%s\n", n.Node, n.Boot, n.Lease.Std(), offset(n.LastStamp))
		}
		return out.String()
	case "members":
		return fmt.Sprintf("%+v", d.Members())
	case "claim":
		return s.claim(d)
	case "report":
		return s.report(d)
	default:
		if s.has("try") {
			return s.attempt(d)
		}
		return showOutcome(d.do(s.command()))
	}
}

func (s *step) command() fsm.Command {
	switch s.verb {
	case "put":
		return s.put()
	case "touch":
		return fsm.Touch{Key: s.key()}
	case "touch-many":
		return fsm.TouchMany{Realm: s.realm(), IDs: strings.Split(s.arg, ","), Report: true}
	case "revoke":
		return fsm.Revoke{Key: s.key(), Attribution: s.attribution(), Tombstone: s.duration("tombstone"), ReceivedAt: s.time("received")}
	case "bulk":
		return fsm.StartBulk{
			Job: digestOf("job"), Selector: s.selector(), Except: s.list("except"), Attribution: s.attribution(), ReceivedAt: s.time("received"),
			CloseEra: s.duration("close"),
		}
	case "replace":
		c := fsm.Replace{OldID: s.text("of"), New: s.put(), Sealed: "sealed-" + s.text("token"), IdempotencyKey: digestOf(s.text("key"))}
		c.Family, c.Secret = s.token("old")
		return c
	case "erase":
		return fsm.Erase{Realm: s.realm(), Subject: s.arg, Attribution: s.attribution()}
	case "purge":
		return fsm.Purge{Before: s.time("before")}
	case "member":
		return fsm.SetMember{Member: fsm.Member{ID: s.arg, Name: s.text("name"), Role: s.text("role"), Removed: s.has("removed")}}
	case "refresh":
		c := fsm.Refresh{
			Key: s.key(), Next: digestOf(s.text("next")), Sealed: "sealed-" + s.text("next"),
			IdempotencyKey: digestOf(s.text("key")), Client: s.client(), UserAgent: s.text("agent"), IPAddress: s.text("ip"),
		}
		c.Family, c.Secret = s.token("token")
		return c
	case "bind":
		c := fsm.Bind{
			Key: s.key(), Subject: s.text("subject"), Era: s.text("era"), Scopes: s.list("scopes"), SetScopes: s.has("scopes"),
			Client: s.client(), Cap: s.cap(),
		}
		c.Family, c.Secret = s.token("token")
		c.NewFamily, c.NewSecret = s.token("next")
		return c
	case "ticket":
		return fsm.CreateTicket{
			Realm: s.realm(), Digest: digestOf(s.arg), Purpose: s.text("purpose"), Subject: s.text("subject"),
			TTL: s.duration("ttl"), RevokeSessions: s.has("revokes"),
		}
	case "redeem":
		return fsm.RedeemTicket{
			Realm: s.realm(), Digest: digestOf(s.arg), Purpose: s.text("purpose"),
			RevokeSubject: s.text("revoke"), Attribution: s.attribution(),
		}
	}
	s.tb.Fatalf("unknown step %q", s.verb)
	return nil
}

func (s *step) client() string { return cmp.Or(s.text("client"), "login") }
func (s *step) cap() fsm.Cap   { return fsm.Cap{Max: s.number("cap"), Deny: s.has("deny")} }

func (s *step) attribution() fsm.Attribution {
	return fsm.Attribution{By: s.text("by"), Via: s.client(), Reason: s.text("reason")}
}

func (s *step) selector() fsm.Selector {
	return fsm.Selector{
		Realm: s.realm(), ID: s.text("id"), Subject: s.text("subject"), Era: s.text("era"), IssuedBy: s.text("issuer"),
		CreatedFrom: s.time("from"), CreatedTo: s.time("to"), Policy: s.text("policy"), LoginBefore: s.time("login-before"),
	}
}

func (s *step) put() fsm.Put {
	c := fsm.Put{
		Key: s.key(), MayCreate: s.text("may") != "update", MayUpdate: s.text("may") != "create",
		IfNoneMatch: s.has("if-none-match"), CreatedAt: s.time("created"), MandatoryExpiry: s.time("until"),
		MaxLifetime: cmp.Or(s.duration("life"), hour), LifetimeLimit: s.duration("limit"),
		InactivityWindow: s.duration("idle"), Cap: s.cap(),
		Details: fsm.Details{
			Subject: s.text("subject"), Era: s.text("era"), IssuedBy: s.text("issuer"), Client: s.client(),
			Source: s.text("source"), Policy: s.text("policy"), Scopes: s.list("scopes"),
			UserAgent: s.text("agent"), IPAddress: s.text("ip"),
		},
	}
	for i, option := range []string{"created", "until", "life", "idle", "policy", "subject", "era", "issuer", "source", "scopes"} {
		if s.has(option) {
			c.Given |= 1 << i
		}
	}
	if s.has("token") {
		c.Token = &fsm.NewToken{Terms: fsm.Terms{
			TokenTTL: s.duration("ttl"), RefreshWindow: s.duration("window"), Rotate: !s.has("fixed"),
			ReuseGrace: s.duration("grace"), ReplayInGrace: s.has("replay"),
			BindUserAgent: slices.Contains(s.list("bind"), "agent"), BindIPAddress: slices.Contains(s.list("bind"), "ip"),
		}}
		c.Token.Family, c.Token.Secret = s.token("token")
	}
	return c
}

// query shows the ids that match, with a bar between pages.
func (s *step) query(d *driver) string {
	q := fsm.Query{Selector: s.selector(), ActiveAt: s.time("active-at"), ActiveFrom: s.time("active-from"), ActiveTo: s.time("active-to")}
	q.State = map[string]fsm.State{"active": fsm.Active, "revoked": fsm.Revoked, "expired": fsm.Expired}[s.text("state")]
	var words []string
	for place := fsm.Place(0); ; words = append(words, "|") {
		var records []fsm.Record
		records, place = d.Records(q, place, cmp.Or(s.number("limit"), 100))
		for _, r := range records {
			words = append(words, r.ID)
		}
		if place == 0 {
			return cmp.Or(strings.Join(words, " "), "none")
		}
	}
}

func (s *step) feed(d *driver) string {
	q := fsm.FeedQuery{
		Realm: s.realm(), Revoked: s.arg != "expired", Expired: s.arg != "revoked",
		SkipLapsed: s.has("skip-lapsed"), Limit: cmp.Or(s.number("limit"), 100),
	}
	if s.has("after") {
		q.After = fsm.Cursor{Epoch: start.Add(s.duration("epoch")), Position: uint64(s.number("after"))}
	}
	page, err := d.Feed(q)
	if err != nil {
		return err.Error()
	}
	var out strings.Builder
	for _, item := range page.Items {
		fmt.Fprintf(&out, "%d %s %s at=%s %s\n", item.Cursor.Position, item.ID, item.State, offset(item.EndedAt),
			named("subject", item.Subject, "reason", item.Revocation.Reason))
	}
	fmt.Fprintf(&out, "cursor=%d lag=%d %s", page.Cursor.Position, d.FeedLag(q),
		named("more", page.More, "ahead", page.Ahead, "missed", page.Missed))
	return out.String()
}

// batch sends a batch that may try to create one session.
func (s *step) batch(d *driver) string {
	b := &fsm.Batch{
		Node: s.arg, Boot: uint64(s.number("boot")), Seq: uint64(s.number("seq")), Floor: uint64(s.number("floor")),
		Lease: s.duration("lease"), Release: s.has("release"),
	}
	if s.has("create") {
		b.Commands = []fsm.Command{create(s.text("create"), "", hour)}
	}
	applied := d.send(b)
	if len(applied.Outcomes) > 0 {
		return applied.Outcomes[0].Code.String() + " at=" + offset(applied.Outcomes[0].Now)
	}
	return named("ignored", applied.Ignored, "old-boot", applied.OldBoot)
}

func offset(t fsm.Time) string {
	if t == 0 {
		return ""
	}
	return t.Sub(start).Std().String()
}

// named shows the name and value pairs whose values are not zero.
func named(pairs ...any) string {
	var words []string
	for pair := range slices.Chunk(pairs, 2) {
		switch value := fmt.Sprint(pair[1]); value {
		case "", "0", "false", "[]":
		case "true":
			words = append(words, fmt.Sprint(pair[0]))
		default:
			words = append(words, fmt.Sprintf("%s=%s", pair[0], value))
		}
	}
	return strings.Join(words, " ")
}

func showPeriod(p fsm.Period) string {
	return strings.TrimSpace(p.State.String() + " " + named("last", offset(p.LastActivity), "deadline", offset(p.Deadline)))
}

func showOutcome(o fsm.Outcome) string {
	text := strings.TrimSpace(o.Code.String() + " " + named("count", o.Count, "erased", o.Erased, "differs", o.Differs.Names(), "data", o.Data))
	if o.Period.State != fsm.Unknown {
		text += ": " + showPeriod(o.Period)
	}
	for _, p := range o.Periods {
		text += "\n" + showPeriod(p)
	}
	return text
}

func showRecord(r fsm.Record) string {
	var cause fsm.Cause
	if r.State == fsm.Expired {
		cause = r.ExpiryCause()
	}
	return r.State.String() + " " + named(
		"created", offset(r.CreatedAt), "subject", r.Subject, "era", r.Era, "issuer", r.IssuedBy, "client", r.Client,
		"source", r.Source, "policy", r.Policy, "scopes", r.Scopes, "agent", r.UserAgent, "ip", r.IPAddress,
		"bound", offset(r.BoundAt), "replaces", r.Replaces, "replaced-by", r.ReplacedBy,
		"refreshes", r.Token.Refreshes, "refreshed", offset(r.Token.RefreshedAt),
		"ended", offset(r.EndedAt), "received", offset(r.RevocationReceivedAt), "cause", cause, "by", r.Revocation.By, "via", r.Revocation.Via, "reason", r.Revocation.Reason)
}

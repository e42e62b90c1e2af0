package fsm_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

// steps runs script steps whose answers do not matter beyond their success.
func (d *driver) steps(text string) {
	d.tb.Helper()
	for line := range strings.Lines(strings.TrimSpace(text)) {
		if answer := runStep(d, line); strings.HasPrefix(answer, "not_found") || strings.HasPrefix(answer, "ended") {
			d.tb.Fatalf("%s gave %s", line, answer)
		}
	}
}

func (d *driver) expect(step, want string) {
	d.tb.Helper()
	if got := strings.TrimSpace(runStep(d, step)); got != want {
		d.tb.Errorf("%s:\n got %s\nwant %s", step, got, want)
	}
}

// erase takes each step on a restored machine too.
func (d *driver) erase(subject string) (revoked, erased, steps int) {
	d.tb.Helper()
	c := fsm.Erase{Realm: realm, Subject: subject, Attribution: fsm.Attribution{By: subject, Via: "desk", Reason: "request"}}
	for out := (fsm.Outcome{Code: fsm.Pending}); out.Code == fsm.Pending; steps++ {
		twin := d.restored()
		twin.do(c)
		if out = d.do(c); twin.Hash() != d.Hash() || twin.restored().Usage(realm) != d.Usage(realm) {
			d.tb.Fatal("a restored machine diverged")
		}
		revoked, erased, c.Resume = revoked+out.Count, erased+out.Erased, out.Version
	}
	return revoked, erased, steps
}

func TestAnErasureLeavesNothingOfItsSubject(t *testing.T) {
	d := newDriver(t)
	d.steps(`
		format 2
		put purged life=1m subject=SECRET agent=SECRET-old-phone
		put first token=f.1 agent=SECRET-phone ip=SECRET-home
		replace visit of=first old=f.1 token=v.1 agent=SECRET-phone ip=SECRET-home
		replace login of=visit old=v.1 token=l.1 subject=SECRET era=SECRET-sid agent=SECRET-phone try=x.1
		put bobs-visit token=bv.1 agent=shared
		replace bobs of=bobs-visit old=bv.1 token=b.1 subject=bob agent=SECRET-tablet
		replace switch of=bobs old=b.1 token=s.1 subject=SECRET
		put bound token=n.1 agent=SECRET-laptop
		bind bound token=n.1 next=o.1 subject=SECRET era=SECRET-era scopes=pay
		put idle subject=SECRET idle=1m issuer=SECRET ip=SECRET-work
		put own subject=SECRET
		revoke own by=SECRET reason=logout
		put others subject=bob agent=bobs-phone
		revoke others by=SECRET reason=banned
		bulk era=SECRET-era close=24h reason=logout
		ticket open purpose=reset subject=SECRET ttl=1h
		ticket used purpose=verify subject=SECRET ttl=1h
		redeem used purpose=verify try=y.1
		report x
		at 2m
		purge`)
	d.each(1500, func(i int) fsm.Command { return create(fmt.Sprint("many", i), "SECRET", hour) })
	d.each(9000, func(i int) fsm.Command { return create(fmt.Sprint("visitor", i), "", hour) })
	d.do(fsm.StartBulk{Job: digestOf("hers"), Selector: fsm.Selector{Realm: realm, Subject: "SECRET", IssuedBy: "login"}, Except: []string{"many7"}})
	d.do(fsm.StartBulk{Job: digestOf("by her"), Selector: fsm.Selector{Realm: realm, IssuedBy: "login", CreatedFrom: start}, Except: []string{"many7"}, Attribution: fsm.Attribution{By: "SECRET"}})

	if revoked, erased, steps := d.erase("SECRET"); revoked != 3 || erased != 1505 || steps < 3 {
		t.Errorf("revoked %d and erased %d in %d steps", revoked, erased, steps)
	}
	for range 2 {
		if bytes.Contains(snapshotOf(t, d.Machine), []byte("SECRET")) || d.PagesHold("SECRET") {
			t.Fatal("the state still holds something of the subject")
		}
		d.drain()
	}
	d.expect("record login", "revoked created=0s client=login replaces=visit ended=2m0s via=desk reason=request")
	d.expect("record others", "revoked created=0s subject=bob client=login agent=bobs-phone ended=0s via=login reason=banned")
	d.expect("record bobs-visit", "revoked created=0s client=login agent=shared replaced-by=bobs ended=0s by=login via=login reason=replaced")
	d.expect("redeem open purpose=reset", "ended: revoked")
	d.expect("redeem used purpose=verify try=y.2", "ended: revoked")
	d.expect("put late era=SECRET-era", "ended differs=[era]: revoked")
	if revoked, done, _ := d.BulkProgress(digestOf("hers")); !done || revoked == 0 {
		t.Errorf("the subject's job has revoked %d, and done is %t", revoked, done)
	}
	if revoked, erased, _ := d.erase("SECRET"); revoked+erased != 0 {
		t.Errorf("a repeat revoked %d and erased %d", revoked, erased)
	}
	d.steps("at 9h\npurge")
	for d.do(fsm.Purge{}).Code == fsm.Pending {
	}
	if left := d.Usage(realm); left != (fsm.Usage{}) {
		t.Errorf("the empty realm counts as %+v", left)
	}
}

func TestAnErasureVoidsTheKeptOutcomesOfItsOwnRealmOnly(t *testing.T) {
	d := newDriver(t)
	d.steps(`
		format 2
		ticket a purpose=p subject=ann ttl=1h
		ticket b purpose=p subject=ann ttl=1h
		ticket c purpose=p subject=ann ttl=1h realm=other`)
	redeem := func(realm, name string) fsm.Command {
		return fsm.RedeemTicket{Realm: realm, Digest: digestOf(name), Purpose: "p"}
	}
	earlier := &fsm.Batch{Node: "x", Boot: 1, Seq: 1, Commands: []fsm.Command{redeem(realm, "a"), redeem("other", "c")}}
	answered := d.send(earlier).Outcomes
	together := d.batch(redeem(realm, "b"), fsm.Erase{Realm: realm, Subject: "ann"})
	resent := d.send(earlier).Outcomes
	got := fmt.Sprint(showOutcome(answered[0]), "; ", showOutcome(together[0]), "; ", showOutcome(resent[0]), "; ", showOutcome(resent[1]))
	if want := "ok data=ann; ended: revoked; ended: revoked; ok data=ann"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestARunningBulkRevocationCannotBeEscapedAndSparesLaterLogins(t *testing.T) {
	d := newDriver(t)
	d.steps("format 2")
	d.each(4000, func(i int) fsm.Command { return create(fmt.Sprint(i), "ann", hour) })
	d.steps(`
		put covered token=c.1 subject=ann
		put excepted token=e.1 subject=ann
		put visitor token=v.1
		bulk subject=ann except=excepted reason=leak
		at 1s quietly`)
	d.expect("replace escape of=covered old=c.1 token=x.1 subject=ann", "ended: revoked last=0s deadline=1h0m0s")
	d.steps("bind visitor token=v.1 next=w.1 subject=ann")
	if d.Counts().BulkJobs != 1 {
		t.Fatal("the job ended too soon for this test")
	}
	d.steps("replace kept of=excepted old=e.1 token=k.1 subject=ann\nat 2s")
	d.expect("query subject=ann state=active", "visitor kept")
	d.expect("record covered", "revoked created=0s subject=ann client=login ended=1s via=login reason=leak")
	if revoked, _, _ := d.BulkProgress(digestOf("job")); revoked != 4001 {
		t.Errorf("the job counts %d", revoked)
	}
}

// Between two steps, another node may take a login of the subject.
func TestALoginDuringAnErasureIsErasedWhollyOrNotAtAll(t *testing.T) {
	d := newDriver(t)
	d.steps("format 2\nput early subject=alice era=old-login agent=old-phone")
	d.each(20000, func(i int) fsm.Command { return create(fmt.Sprint("other", i), fmt.Sprint("user", i), hour) })
	c := fsm.Erase{Realm: realm, Subject: "alice"}
	out, logins := d.do(c), 0
	for ; out.Code == fsm.Pending; logins++ {
		d.steps(fmt.Sprintf("put late%d subject=alice era=login-%[1]d- agent=login-%[1]d-phone", logins))
		c.Resume = out.Version
		out = d.do(c)
	}
	if logins == 0 {
		t.Fatal("the erasure took one step")
	}
	for i := range logins {
		rec := d.Record(fsm.Key{Realm: realm, ID: fmt.Sprint("late", i)})
		if rec.Subject == "" && d.PagesHold(fmt.Sprintf("login-%d-", i)) {
			t.Errorf("%s counts as erased, yet a backup would hold its era or its device", rec.ID)
		}
	}
}

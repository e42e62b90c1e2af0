package fsm_test

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

func valueKey(name string) fsm.ValueKey {
	digest := digestOf(name)
	return fsm.ValueKey(digest[:])
}

func in(d fsm.Duration) fsm.Expiry { return fsm.Expiry{Kind: fsm.ExpireIn, Millis: int64(d)} }

// newStoreDriver has a session of each id, whose subject is the same word.
func newStoreDriver(tb testing.TB, ids ...string) *driver {
	d := newDriver(tb)
	d.format = 2
	for _, id := range ids {
		d.do(create(id, id, 2*hour))
	}
	return d
}

func (d *driver) link(id string, tag uint64) fsm.Link {
	return fsm.Link{Session: d.Ref(key(id)), Tag: tag}
}

func writeOf(steps ...fsm.ValueStep) fsm.WriteValues {
	return fsm.WriteValues{Realm: realm, Lifetime: hour, Touch: true, Steps: steps}
}

func setStep(name, sealed string, links ...fsm.Link) fsm.ValueStep {
	return fsm.ValueStep{Op: fsm.SetValue, Key: valueKey(name), Sealed: []byte(sealed), Links: links, Expiry: in(10 * minute)}
}

// write returns the result of the last step.
func (d *driver) write(steps ...fsm.ValueStep) fsm.ValueResult {
	d.tb.Helper()
	results, err := fsm.ValueResults(d.do(writeOf(steps...)))
	if err != nil || len(results) != len(steps) {
		d.tb.Fatalf("got %v, %v", results, err)
	}
	return results[len(steps)-1]
}

func (d *driver) set(name, sealed string, links ...fsm.Link) fsm.ValueResult {
	d.tb.Helper()
	return d.write(setStep(name, sealed, links...))
}

// wantValue takes the empty text for a miss.
func (d *driver) wantValue(name, want string) fsm.Value {
	d.tb.Helper()
	v := d.Value(valueKey(name), nil)
	if string(v.Sealed) != want || v.Found() != (want != "") {
		d.tb.Fatalf("%s is %.20q (found: %t), want %.20q", name, v.Sealed, v.Found(), want)
	}
	return v
}

func TestAValueLivesOnlyWhileAllItsSessionsDo(t *testing.T) {
	d := newStoreDriver(t, "ann", "bob")
	ann, bob := d.link("ann", 1), d.link("bob", 2)
	d.set("hers", "a", ann)
	d.set("shared", "ab", ann, bob, ann)
	d.set("his", "b", bob)
	d.set("nobody's", "x")
	if n := d.LinkedValues(key("ann")); n != 2 {
		t.Errorf("%d values hang on her session", n)
	}
	d.do(fsm.Revoke{Key: key("ann")})
	if got := d.set("his", "late", ann, bob); got != (fsm.ValueResult{Done: true, Dropped: true}) {
		t.Errorf("a write with a dead link gave %+v", got)
	}
	d.wantValue("hers", "")
	d.wantValue("shared", "")
	d.wantValue("his", "b")
	d.wantValue("nobody's", "x")
	if c := d.Counts(); c.Values != 2 || d.LinkedValues(key("bob")) != 1 {
		t.Errorf("%d values are left", c.Values)
	}
}

func TestALinkNamesOneSessionAndNotItsID(t *testing.T) {
	d := newStoreDriver(t, "ann")
	old := d.link("ann", 1)
	d.now, d.retention = d.now.Add(4*hour), minute
	d.drain()
	d.do(create("ann", "ann", hour))
	if fresh := d.link("ann", 1); fresh.Session.Slot != old.Session.Slot || !d.set("k", "v", old).Dropped || d.set("k", "v", fresh).Dropped {
		t.Errorf("links %+v and %+v were taken for each other", old, fresh)
	}
	if d.RecordByRef("other", d.Ref(key("ann"))).State != fsm.Unknown {
		t.Error("a reference works in another realm")
	}
}

func TestRemovingALinkLeavesAMark(t *testing.T) {
	for name, removal := range map[string]fsm.ValueStep{
		"a delete":          {Op: fsm.DeleteValue, Key: valueKey("k")},
		"a write":           setStep("k", "cleared"),
		"an expiry of zero": {Op: fsm.UseValue, Key: valueKey("k"), Expiry: in(0)},
	} {
		d := newStoreDriver(t, "ann")
		link := d.link("ann", 1)
		d.set("k", "in", link)
		d.write(removal)
		d = d.restored()
		if !d.set("k", "slow", link).Dropped {
			t.Errorf("after %s, a slow write came back", name)
		}
		if d.set("other", "in", link).Dropped || d.set("k", "anonymous").Dropped || d.set("k", "again", d.link("ann", 2)).Dropped {
			t.Errorf("after %s, the user is locked out", name)
		}
		if d.do(fsm.Revoke{Key: key("ann")}); d.Counts().Marks != 0 {
			t.Errorf("after %s, marks outlive their session", name)
		}
	}
}

func TestTheOldestMarkGoesAtTheBound(t *testing.T) {
	d := newStoreDriver(t, "ann")
	link := d.link("ann", 1)
	const bound = 256
	for i := range bound + 1 {
		d.write(setStep(fmt.Sprint(i), "v", link), fsm.ValueStep{Op: fsm.DeleteValue, Key: valueKey(fmt.Sprint(i))})
	}
	if d.Counts().Marks != bound || d.set("0", "v", link).Dropped || !d.set("1", "v", link).Dropped {
		t.Errorf("there are %d marks, or the wrong one went", d.Counts().Marks)
	}
}

func TestAValueWithNoExpiryLastsAsLongAsASession(t *testing.T) {
	d := newStoreDriver(t, "ann")
	plain, linked := setStep("plain", "v"), setStep("linked", "v", d.link("ann", 1))
	plain.Expiry, linked.Expiry = fsm.Expiry{}, fsm.Expiry{Kind: fsm.NoExpiry}
	if got := d.write(linked, plain, fsm.ValueStep{Op: fsm.PeekValue, Key: plain.Key}); got != (fsm.ValueResult{Done: true}) {
		t.Errorf("a peek gave %+v", got)
	}
	if a, b := d.wantValue("plain", "v"), d.wantValue("linked", "v"); a.Expires != start.Add(hour) || b.Expires != start.Add(2*hour) {
		t.Errorf("they expire at %d and %d", a.Expires, b.Expires)
	}
	far := setStep("far", "v")
	far.Expiry.Millis = math.MaxInt64
	d.write(far)
	d.now = d.now.Add(3 * hour)
	if d.drain(); d.Counts().Values != 1 {
		t.Errorf("%d values are left", d.Counts().Values)
	}
	d.restored().wantValue("far", "v")
}

func TestAnExpectationGuardsTheWholeWrite(t *testing.T) {
	d := newStoreDriver(t)
	d.set("k", "first")
	for prefix, want := range map[string]fsm.Code{"": fsm.Conflict, "sec": fsm.Conflict, "fir": fsm.OK} {
		out := d.do(writeOf(setStep("seen "+prefix, "v"), fsm.ValueStep{Op: fsm.ExpectValue, Key: valueKey("k"), Sealed: []byte(prefix)}))
		if v := d.Value(valueKey("seen "+prefix), nil); out.Code != want || v.Found() != (want == fsm.OK) {
			t.Errorf("expecting %q gave %v, and wrote: %t", prefix, out.Code, v.Found())
		}
	}
}

func TestAnExtensionNeverUndoesAnotherWrite(t *testing.T) {
	saw := start.Add(10 * minute)
	soon, late := saw.Add(minute), saw.Add(hour)
	for name, test := range map[string]struct {
		before []fsm.ValueStep
		uses   []fsm.ValueUse
		want   fsm.Time
	}{
		"alone":                             {uses: []fsm.ValueUse{{Expires: late}}, want: late},
		"after its own":                     {uses: []fsm.ValueUse{{Expires: soon}, {After: soon, Expires: late}}, want: late},
		"after a shorter":                   {uses: []fsm.ValueUse{{Expires: soon}, {Expires: late}}, want: soon - 1},
		"before a shorter":                  {uses: []fsm.ValueUse{{Expires: late}, {Expires: soon}}, want: soon},
		"after another's repeat of its own": {uses: []fsm.ValueUse{{Expires: soon}, {Expires: soon}, {After: soon, Expires: late}}, want: soon - 2},
		"after its own repeat":              {uses: []fsm.ValueUse{{Expires: soon}, {After: soon, Expires: soon}, {After: soon, Expires: late}}, want: late},
		"after the same text":               {before: []fsm.ValueStep{setStep("k", "v")}, uses: []fsm.ValueUse{{Expires: late}}, want: saw},
		"after a delete":                    {before: []fsm.ValueStep{{Op: fsm.DeleteValue, Key: valueKey("k")}}, uses: []fsm.ValueUse{{Expires: late}}},
		"after a much older":                {uses: []fsm.ValueUse{{Expires: soon, AskedAt: start - 8000}, {Expires: late, AskedAt: start}}, want: late},
		"before a much older":               {uses: []fsm.ValueUse{{Expires: late, AskedAt: start}, {Expires: soon, AskedAt: start - 8000}}, want: late},
		"after a bit older":                 {uses: []fsm.ValueUse{{Expires: soon, AskedAt: start - 6000}, {Expires: late, AskedAt: start}}, want: soon - 1},
		"before a bit older":                {uses: []fsm.ValueUse{{Expires: late, AskedAt: start}, {Expires: soon, AskedAt: start - 6000}}, want: soon},
		"after another's that lost":         {uses: []fsm.ValueUse{{Expires: soon}, {Expires: soon + 9}, {After: soon, Expires: late}}, want: soon - 2},
		"a shortening after a repeat":       {uses: []fsm.ValueUse{{Expires: late}, {Expires: late}, {Expires: soon}}, want: soon},
		"after many that lost":              {uses: []fsm.ValueUse{{Expires: soon}, {Expires: late}, {Expires: late}, {Expires: late}, {After: soon - 2, Expires: late}}, want: late},
	} {
		d := newStoreDriver(t)
		d.set("k", "v")
		version := d.wantValue("k", "v").Version
		d.do(writeOf(test.before...))
		for _, use := range test.uses {
			use.Key, use.Version, use.Saw = valueKey("k"), version, saw
			d.do(fsm.UseValues{Uses: []fsm.ValueUse{use}})
			d = d.restored()
		}
		d.now = saw - 1
		if d.drain(); d.Value(valueKey("k"), nil).Expires != test.want {
			t.Errorf("%s: it expires at %d, want %d", name, d.Value(valueKey("k"), nil).Expires, test.want)
		}
	}
}

func TestAShorteningThatArrivesNearItsEndStillShortens(t *testing.T) {
	d := newStoreDriver(t)
	d.set("k", "v")
	v := d.wantValue("k", "v")
	extend := func(to fsm.Time) {
		use := fsm.ValueUse{Key: valueKey("k"), Version: v.Version, Saw: v.Expires, Expires: to}
		d.send(&fsm.Batch{Node: "near", Boot: 1, Seq: uint64(to), Lease: 8 * second, Commands: []fsm.Command{fsm.UseValues{Uses: []fsm.ValueUse{use}}}})
	}
	d.now = v.Expires.Add(-8 * second)
	extend(v.Expires.Add(hour))
	extend(v.Expires)
	if left := d.wantValue("k", "v").Expires.Sub(d.now); left != 9*second {
		t.Errorf("it has %d ms left, want a read lease and an eighth", left)
	}
}

func TestUsingAValueIsActivityButRevivesNothing(t *testing.T) {
	d := newStoreDriver(t)
	idle := create("ann", "ann", hour)
	idle.InactivityWindow = minute
	d.do(idle)
	d.set("k", "v", d.link("ann", 1))
	use := fsm.UseValues{Uses: []fsm.ValueUse{{Key: valueKey("k"), Touch: true}}}
	if due := d.wantValue("k", "v").ActivityDue; due != start.Add(minute/100) {
		t.Errorf("activity is due after %d ms", due.Sub(start))
	}
	d.now = d.now.Add(minute - 1)
	if d.do(use); d.wantValue("k", "v").SessionDeadline != d.now.Add(minute) {
		t.Error("the use was no activity")
	}
	d.now = d.now.Add(minute)
	d.do(use)
	d.wantValue("k", "")
}

func TestAQuotaRefusesOnlyWritesThatGrow(t *testing.T) {
	d := newStoreDriver(t, "ann", "gone")
	link, dead := d.link("ann", 1), d.link("gone", 2)
	d.do(fsm.Revoke{Key: key("gone")})
	d.set("k", "12345", link)
	for _, test := range []struct {
		step fsm.ValueStep
		want fsm.Code
	}{
		{setStep("new", "1"), fsm.QuotaExceeded},
		{setStep("k", "123456", link), fsm.QuotaExceeded},
		{setStep("k", "54321", link), fsm.OK},
		{setStep("new", "dropped", dead), fsm.OK},
		{setStep("k", strings.Repeat("logged out", 9)), fsm.OK},
		{fsm.ValueStep{Op: fsm.DeleteValue, Key: valueKey("k")}, fsm.OK},
	} {
		write := writeOf(test.step)
		write.Quota = fsm.Quota{Records: 1, Bytes: 1}
		if grows, got := d.Growth(write).Bytes > 0, d.do(write).Code; got != test.want || grows != (got != fsm.OK) {
			t.Errorf("writing %q gave %v, and grows: %t", test.step.Sealed, got, grows)
		}
	}
}

func TestManyValuesAreFreedInBoundedSteps(t *testing.T) {
	const n = 5000
	for name, end := range map[string]func(*driver){
		"revocation": func(d *driver) { d.do(fsm.Revoke{Key: key("ann")}) },
		"expiry":     func(d *driver) { d.now = d.now.Add(hour); d.send(nil) },
		"purge":      func(d *driver) { d.now, d.retention = d.now.Add(4*hour), minute; d.send(nil) },
	} {
		d := newStoreDriver(t, "ann")
		link := d.link("ann", 1)
		d.each(n, func(i int) fsm.Command { return writeOf(setStep(fmt.Sprint(i), "v", link)) })
		end(d)
		if d.wantValue(fmt.Sprint(n-1), ""); d.Counts().Values < n/2 {
			t.Errorf("%s: one entry left %d values", name, d.Counts().Values)
		}
		twin := d.restored()
		if d.drain() != twin.drain() || d.Hash() != twin.Hash() || d.Counts().Values != 0 {
			t.Errorf("%s: %d values are left, or a restored machine differs", name, d.Counts().Values)
		}
	}
}

func TestNoSnapshotHoldsValuesOnceErasedOrPurged(t *testing.T) {
	const secret = "sealed, but hers"
	d := newStoreDriver(t, "ann")
	link := d.link("ann", 1)
	d.each(3000, func(i int) fsm.Command { return writeOf(setStep(fmt.Sprint(i), secret, link)) })
	d.set("long", strings.Repeat(secret, 500), link)
	d.set("nobody's", "v")
	erase := fsm.Erase{Realm: realm, Subject: "ann"}
	for out := d.do(erase); out.Code != fsm.OK; out = d.do(erase) {
		erase.Resume = out.Version
	}
	if d.wantValue("nobody's", "v"); bytes.Contains(snapshotOf(t, d.Machine), []byte(secret)) {
		t.Error("an erased value is in the snapshot")
	}
	d.do(create("bob", "bob", hour))
	d.set("his", "v", d.link("bob", 2))
	for d.do(fsm.PurgeRealm{Realm: realm}).Code != fsm.OK {
		d = d.restored()
	}
	if d.Counts().Values != 0 || d.Usage(realm) != (fsm.Usage{}) || d.Footprint() != 0 {
		t.Errorf("the purge left %+v, %+v and %d bytes", d.Counts(), d.Usage(realm), d.Footprint())
	}
}

func TestAClockResetLeavesAValueItsTime(t *testing.T) {
	d := newStoreDriver(t)
	d.set("old", "v")
	d.now = d.now.Add(1000 * hour)
	d.set("new", "v")
	d.ResetClock(fsm.ClockReset{To: start})
	if d.wantValue("old", ""); d.restored().wantValue("new", "v").Expires != start.Add(10*minute) {
		t.Error("a value lasts longer for having been written in the future")
	}
}

func TestARestoredStoreGoesOnAlike(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	d := newStoreDriver(t)
	d.retention = second
	id := func() string { return fmt.Sprint("s", random.IntN(40)) }
	command := func() fsm.Command {
		name := fmt.Sprint(random.IntN(600))
		switch random.IntN(40) {
		case 0, 1:
			return create(id(), "ann", fsm.Duration(1+random.IntN(60))*second)
		case 2:
			return fsm.Revoke{Key: key(id())}
		case 3, 4, 5:
			v := d.Value(valueKey(name), nil)
			return fsm.UseValues{Uses: []fsm.ValueUse{{Key: valueKey(name), Touch: true, Version: v.Version, Saw: v.Expires, Expires: v.Expires.Add(second)}}}
		}
		step := setStep(name, strings.Repeat("v", 1+random.IntN(1<<random.IntN(14))))
		step.Op = fsm.ValueOp(random.IntN(int(fsm.DeleteValue) + 1))
		step.Expiry = fsm.Expiry{Kind: fsm.ExpiryKind(random.IntN(3)), Millis: int64(random.IntN(30_000))}
		for range random.IntN(3) {
			step.Links = append(step.Links, d.link(id(), random.Uint64N(3)))
		}
		return writeOf(step)
	}
	var marks int
	for range 60 {
		frozen, twin := d.Snapshot(), *d
		commands := make([]fsm.Command, 200)
		for i := range commands {
			commands[i] = command()
		}
		d.now = d.now.Add(2 * second)
		outcomes := d.batch(commands...)
		twin.Machine, twin.now = fsm.New(), d.now
		if err := twin.Restore(bytes.NewReader(drainSnapshot(t, frozen))); err != nil {
			t.Fatal(err)
		}
		if !reflect.DeepEqual(twin.batch(commands...), outcomes) || twin.Hash() != d.Hash() || twin.Usage(realm) != d.Usage(realm) {
			t.Fatal("the restored machine reached another state")
		}
		marks += d.Counts().Marks
	}
	if marks == 0 || d.Counts().Values == 0 {
		t.Error("the run left no marks or no values, so it shows nothing")
	}
}

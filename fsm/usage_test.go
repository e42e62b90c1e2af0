package fsm_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

func newDriver2(t *testing.T) *driver {
	d := newDriver(t)
	d.format = 2
	return d
}

func (d *driver) want(code fsm.Code, c fsm.Command) {
	d.tb.Helper()
	if got := d.do(c).Code; got != code {
		d.tb.Fatalf("%+v gave %v, want %v", c, got, code)
	}
}

// A restore counts every record afresh, so it shows any change that was not counted.
func TestUsageIsKeptInStep(t *testing.T) {
	d, m, g := newDriver2(t), newModel(), newGenerator(1, 16)
	g.model = m
	d.retention, m.retention = 5*second, 5*second
	for step := range 1500 {
		d.now = d.now.Add(g.upTo(second))
		c := g.command(d.now)
		if m.apply(d.now, c); step%10 == 0 {
			d.do(fsm.CreateTicket{Realm: g.realm(), Digest: g.fresh(), Subject: g.id(), TTL: minute})
		}
		if d.do(c); step%20 == 0 {
			if twin := d.restored(); !maps.Equal(d.Usages(), twin.Usages()) || d.Footprint() != twin.Footprint() {
				t.Fatalf("step %d: %v in %d bytes, but restored it is %v in %d", step, d.Usages(), d.Footprint(), twin.Usages(), twin.Footprint())
			}
		}
	}
	d.now = d.now.Add(100 * hour)
	if d.drain(); d.Usage(realm) != (fsm.Usage{}) || d.Footprint() != 0 {
		t.Errorf("with everything purged, usage is %+v and the footprint %d", d.Usage(realm), d.Footprint())
	}
}

func TestAQuotaRefusesOnlyGrowth(t *testing.T) {
	d, quota := newDriver2(t), fsm.Quota{Records: 3}
	put := func(id, subject string) fsm.Put {
		c := create(id, subject, hour)
		c.MayUpdate, c.Quota = true, quota
		c.Token = &fsm.NewToken{Family: digestOf(id), Secret: digestOf(id)}
		return c
	}
	ticket := func(name string) fsm.CreateTicket {
		return fsm.CreateTicket{Realm: realm, Digest: digestOf(name), Subject: "ann", TTL: hour, Quota: quota}
	}
	bind := func(id string) fsm.Bind {
		return fsm.Bind{Key: key(id), Family: digestOf(id), Secret: digestOf(id), NewFamily: digestOf("new " + id), Subject: "ann", Quota: quota}
	}
	for _, c := range []fsm.Command{put("a", ""), put("b", ""), ticket("t"), bind("a")} {
		before, growth := d.Usage(realm), d.Growth(c)
		d.do(c)
		if want := (fsm.Usage{Records: before.Records + growth.Records, Bytes: before.Bytes + growth.Bytes}); d.Usage(realm) != want || growth.Bytes == 0 {
			t.Errorf("%T took the usage to %+v, want %+v", c, d.Usage(realm), want)
		}
	}
	evicting := put("c", "ann")
	evicting.Cap.Max = 1
	d.want(fsm.QuotaExceeded, evicting)
	d.want(fsm.QuotaExceeded, ticket("u"))
	d.want(fsm.OK, put("a", "ann"))
	elsewhere := put("c", "")
	elsewhere.Realm = "other"
	d.want(fsm.Created, elsewhere)

	quota = fsm.Quota{Bytes: d.Usage(realm).Bytes + 2}
	d.want(fsm.QuotaExceeded, put("d", ""))
	d.want(fsm.QuotaExceeded, bind("b"))
	quota.Bytes++
	d.want(fsm.OK, bind("b"))
	for code, c := range map[fsm.Code]fsm.Command{
		fsm.OK:      fsm.Revoke{Key: key("a"), Attribution: fsm.Attribution{Reason: "logout"}},
		fsm.Created: fsm.Revoke{Key: key("unknown"), Tombstone: hour},
	} {
		if d.Growth(c) != (fsm.Usage{}) {
			t.Errorf("%+v could be refused for its growth", c)
		}
		d.want(code, c)
	}
	d.want(fsm.OK, put("b", "ann"))
}

// interleaved gives every tenth session to the default realm, so that purging the
// other empties no page.
func interleaved(i int) fsm.Command {
	c := create(fmt.Sprintf("%036d", i), fmt.Sprint(i/3), hour)
	if i%10 != 0 {
		c.Realm, c.Scopes = "gone", []string{fmt.Sprint(i, strings.Repeat("s", 2000))}
	}
	return c
}

func TestPurgingARealm(t *testing.T) {
	const sessions = 5000
	d := newDriver2(t)
	d.each(sessions, interleaved)
	for _, name := range []string{realm, "gone"} {
		d.want(fsm.Created, fsm.CreateTicket{Realm: name, Digest: digestOf("t"), TTL: hour})
		d.want(fsm.Created, fsm.PutSubscription{SubscriptionKey: fsm.SubscriptionKey{Realm: name, Name: "s"}, Lease: hour, Limit: 1})
		d.want(fsm.OK, fsm.PutKeyRing{Realm: name, Data: "keys"})
	}
	d.want(fsm.OK, fsm.Revoke{Key: fsm.Key{Realm: "gone", ID: fmt.Sprintf("%036d", 1)}})
	cursor, kept, footprint, heap := d.FeedHead("gone"), d.Usage(realm), d.Footprint(), liveHeap()

	purge := fsm.PurgeRealm{Realm: "gone"}
	first := d.do(purge)
	twin, purged := d.restored(), first.Count
	for out := first; out.Code == fsm.Pending; purged += out.Count {
		out = d.do(purge)
		if twin.do(purge); twin.Hash() != d.Hash() {
			t.Fatal("a machine that was restored in the middle of the purge has diverged")
		}
	}
	if first.Code != fsm.Pending || purged != sessions*9/10+1 {
		t.Errorf("the first step gave %v, and all removed %d records", first.Code, purged)
	}
	if subs := d.Subscriptions(); len(subs) != 1 || subs[0].Realm != realm || len(d.KeyRingRealms()) != 1 || d.KeyRing(realm).Data != "keys" ||
		d.Ticket("gone", digestOf("t")).State != fsm.Unknown || !maps.Equal(d.Usages(), map[string]fsm.Usage{realm: kept}) {
		t.Errorf("left are %v, %v and %v", d.Usages(), subs, d.KeyRingRealms())
	}
	if freed, reckoned := heap-liveHeap(), float64(footprint-d.Footprint()); freed < sessions*9/10*2000*9/10 || reckoned < freed {
		t.Errorf("the purge freed %.0f bytes, reckoned as %.0f", freed, reckoned)
	}
	if page, err := d.Feed(fsm.FeedQuery{Realm: "gone", After: cursor, Revoked: true}); err != nil || !page.Missed || page.Ahead {
		t.Errorf("a reader with an old cursor gets %+v, %v", page, err)
	}
	d.want(fsm.OK, purge)
	d.want(fsm.NotFound, fsm.PurgeRealm{Realm: "never"})
}

func TestFootprintCoversTheHeap(t *testing.T) {
	for name, command := range map[string]func(int) fsm.Command{
		"mixed": interleaved,
		"tokens": func(i int) fsm.Command {
			c := create(fmt.Sprintf("%036d", i), fmt.Sprintf("%036d", i/3), hour)
			c.Token = &fsm.NewToken{Family: digestOf(c.ID)}
			return c
		},
		"tickets": func(i int) fsm.Command {
			return fsm.CreateTicket{Realm: realm, Digest: digestOf(fmt.Sprint(i)), Purpose: "reset", Subject: fmt.Sprintf("%036d", i), TTL: hour}
		},
	} {
		d := newDriver2(t)
		before := liveHeap()
		d.each(20_000, command)
		if heap, footprint := liveHeap()-before, float64(d.Footprint()); footprint < heap*19/20 || footprint > heap*3/2 {
			t.Errorf("%s: %.0f bytes of heap are reckoned as %.0f", name, heap, footprint)
		}
	}
}

func TestRestoreWithinALimit(t *testing.T) {
	d, m := newDriver2(t), fsm.New()
	d.each(1000, interleaved)
	stored := snapshotOf(t, d.Machine)
	if err := m.RestoreWithin(bytes.NewReader(stored), d.Footprint()-1); !errors.Is(err, fsm.ErrTooLarge) || m.Footprint() != 0 {
		t.Errorf("just over the limit it gave %v", err)
	}
	if err := m.RestoreWithin(bytes.NewReader(stored), d.Footprint()); err != nil {
		t.Errorf("at the limit it gave %v", err)
	}
}

package fsm_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

const day = 24 * hour

// ranAhead returns a machine of the given format that has jumped from start to
// ten days later, with every kind of state written on either side of the jump.
func ranAhead(t *testing.T, format int) *driver {
	d := newDriver(t)
	d.format = format
	withToken := create("token", "ann", 30*day)
	withToken.InactivityWindow = 11 * day
	withToken.Token = &fsm.NewToken{Family: digestOf("family"), Secret: digestOf("first"), Terms: fsm.Terms{TokenTTL: 12 * day, Rotate: true}}
	d.batch(withToken, create("untouched", "", 30*day), create("logged out", "", 30*day),
		fsm.CreateTicket{Realm: realm, Digest: digestOf("old"), TTL: hour})
	d.each(3000, func(i int) fsm.Command { return create(fmt.Sprint("short", i), "", hour) })
	d.each(3000, func(i int) fsm.Command { return create(fmt.Sprint("bulk", i), "bob", 30*day) })

	d.now += fsm.Time(10 * day)
	d.batch(
		create("future", "", hour), fsm.Revoke{Key: key("logged out")},
		fsm.Refresh{Key: key("token"), Family: digestOf("family"), Secret: digestOf("first"), Next: digestOf("second")},
		fsm.CreateTicket{Realm: realm, Digest: digestOf("new"), TTL: hour},
		fsm.PutSubscription{SubscriptionKey: fsm.SubscriptionKey{Realm: realm, Name: "s"}, Lease: hour, Limit: 1},
		fsm.PutKeyRing{Realm: realm, Data: "ring"},
		fsm.StartBulk{Job: digestOf("job"), Selector: fsm.Selector{Realm: realm, Subject: "bob"}},
	)
	if _, done, _ := d.BulkProgress(digestOf("job")); done || d.Counts().Expired == 3000 {
		t.Fatal("the machine has no backlog for the reset to deal with")
	}
	return d
}

func TestResetClockRevivesNothingAndLeavesNoTimeInTheFuture(t *testing.T) {
	for format := 1; format <= fsm.FormatVersion; format++ {
		d := ranAhead(t, format)
		cursor, to := d.FeedHead(realm), start.Add(minute)
		revoked := d.ResetClock(fsm.ClockReset{To: to, By: "sre", RewindKeyRing: func(data string, from, to fsm.Time) string {
			return fmt.Sprint(data, " ", from.Sub(to))
		}})
		d.now = to
		d = d.restored()
		if c := d.Counts(); revoked != 1 || d.Now() != to || d.Format() != format || c.Active != 2 || c.Expired != 3000 || c.BulkJobs != 0 {
			t.Fatalf("format %d: revoked %d, and left %+v at %d", format, revoked, c, d.Now())
		}
		if r := d.Record(key("future")); r.State != fsm.Revoked || r.Revocation != (fsm.Attribution{By: "sre", Reason: fsm.ReasonClockReset}) {
			t.Errorf("the session from the future is %+v", r)
		}
		for _, id := range []string{"future", "logged out", "short2999", "bulk2999"} {
			if r := d.Record(key(id)); !r.State.Ended() || r.EndedAt > to {
				t.Errorf("%s is %v, and ended at %d", id, r.State, r.EndedAt)
			}
		}
		if valid, _ := d.Records(fsm.Query{Selector: fsm.Selector{Realm: realm}, ActiveAt: to}, 0, 10); len(valid) != 2 {
			t.Errorf("%d sessions count as valid at the new time", len(valid))
		}
		if r := d.Record(key("token")); r.LastActivity != to || r.Token.RefreshedAt != to || r.Token.ExpiresAt != to.Add(12*day) || r.Deadline != to.Add(11*day) {
			t.Errorf("the session that was used in the future is %+v", r)
		}
		if r := d.Record(key("untouched")); r.LastActivity != start || r.Deadline != start.Add(30*day) {
			t.Errorf("the untouched session is %+v", r)
		}
		if old, fresh := d.Ticket(realm, digestOf("old")), d.Ticket(realm, digestOf("new")); old.State != fsm.Expired || fresh.ExpiresAt != to.Add(hour) {
			t.Errorf("the tickets are %+v and %+v", old, fresh)
		}
		if s := d.Subscriptions()[0]; s.ExpiresAt != to.Add(hour) {
			t.Errorf("the subscription is %+v", s)
		}
		if ring := d.KeyRing(realm); ring.Data != fmt.Sprint("ring ", 10*day-minute) {
			t.Errorf("the key ring is %+v", ring)
		}
		if _, err := d.Feed(fsm.FeedQuery{Realm: realm, After: cursor}); !errors.Is(err, fsm.ErrResync) || d.FeedHead(realm).Epoch <= cursor.Epoch {
			t.Errorf("the epoch went from %d to %d, and an old cursor gave %v", cursor.Epoch, d.FeedHead(realm).Epoch, err)
		}

		d.do(create("later", "bob", 30*day))
		d.now = to.Add(11 * day)
		if d.drain(); d.Counts().Active != 2 || d.Period(key("later")).State != fsm.Active {
			t.Errorf("eleven days on, the counts are %+v", d.Counts())
		}
	}
}

func TestResetClockRaisesAnEpochFromTheFutureAndRewindsReadLeases(t *testing.T) {
	d := newDriver(t)
	d.now = start.Add(day)
	d.send(&fsm.Batch{Node: "a", Boot: 1, Seq: 1, Lease: second})
	before := d.Hash()
	if d.ResetClock(fsm.ClockReset{To: d.now}); d.Hash() != before {
		t.Error("a clock that was not ahead was reset")
	}
	d.ResetClock(fsm.ClockReset{To: start})
	if epoch, s := d.FeedHead(realm).Epoch, d.Senders()[0]; epoch <= d.now || s.LastStamp != start {
		t.Errorf("the epoch is %d, and the sender %+v", epoch, s)
	}
}

func TestANegativeRetentionPausesPurging(t *testing.T) {
	d := newDriver(t)
	d.do(create("s", "", second))
	d.now, d.retention = start.Add(day), -hour
	d.drain()
	if _, until := d.restored().Retention(); d.Counts().Expired != 1 || until != d.now.Add(hour) {
		t.Errorf("the counts are %+v, and the pause lasts until %d", d.Counts(), until)
	}
}

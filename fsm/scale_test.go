package fsm_test

import (
	"fmt"
	"sync"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

// uuid returns a 36-byte name.
func uuid(kind, i int) string {
	return fmt.Sprintf("%08x-0000-4000-8000-%012x", uint32(i*0x9e3779b1), i<<4|kind)
}

// populate creates n sessions, three to a subject.
func populate(d *driver, n int, lifetime fsm.Duration) {
	d.each(n, func(i int) fsm.Command { return create(uuid(0, i), uuid(1, i/3), lifetime) })
}

func TestMassExpiryIsAtOnceButRecordedInSteps(t *testing.T) {
	const n = 5000
	d := newDriver(t)
	populate(d, n, hour)
	d.now = d.now.Add(hour)
	if applied := d.send(nil); !applied.News || !d.Backlog() || d.Counts().Expired >= n {
		t.Fatalf("after one entry: %+v, %+v", applied, d.Counts())
	}
	if ids, _ := d.ActiveIDs(realm, 0, n); len(ids) != 0 || d.Period(key(uuid(0, n-1))).State != fsm.Expired {
		t.Errorf("%d sessions are valid past their deadline", len(ids))
	}
	d.drain()
	if got := len(wholeFeed(d, realm, 1000)); got != n {
		t.Errorf("the feed has %d sessions, want %d", got, n)
	}
	if d.send(nil).News {
		t.Error("an idle tick reported news")
	}
}

func TestPurgeTakesStepsAndIsIdempotent(t *testing.T) {
	const n = 3000
	d := newDriver(t)
	populate(d, n, hour)
	d.now = d.now.Add(hour)
	d.drain()
	removed, steps := 0, 0
	for out := (fsm.Outcome{}); out.Code != fsm.OK; steps++ {
		out = d.do(fsm.Purge{})
		removed += out.Count
	}
	if again := d.do(fsm.Purge{}); removed != n || steps < 2 || again.Count != 0 || d.Counts() != (fsm.Counts{}) {
		t.Errorf("removed %d in %d steps, then %d, leaving %+v", removed, steps, again.Count, d.Counts())
	}
}

func TestBulkJobGoesOnThroughRestoreAndSparesLaterSessions(t *testing.T) {
	const n = 5000
	d := newDriver(t)
	populate(d, n, hour)
	all := fsm.Selector{Realm: realm, IssuedBy: "login"}
	job, spared := digestOf("job"), uuid(0, n-1)
	finish := fsm.FinishBulk{Job: job, Selector: all}
	why := fsm.Attribution{By: "soc", Via: "console", Reason: "leak"}
	outcomes := d.batch(fsm.StartBulk{Job: job, Selector: all, Except: []string{spared}, Attribution: why}, finish)
	if outcomes[0].Code != fsm.Pending || outcomes[1].Code != fsm.Pending {
		t.Fatalf("start and early finish gave %+v", outcomes)
	}

	d = d.restored()
	d.now++
	d.do(create("later", "", hour))
	d.drain()
	if revoked, done, known := d.BulkProgress(job); revoked != n-1 || !done || !known {
		t.Errorf("BulkProgress = %d, %t, %t", revoked, done, known)
	}
	if out := d.do(finish); out.Code != fsm.OK || out.Count != n-1 || d.do(finish).Code != fsm.NotFound {
		t.Errorf("finish gave %+v, or did not forget the job", out)
	}
	if ids, _ := d.ActiveIDs(realm, 0, n); fmt.Sprint(ids) != fmt.Sprint([]string{spared, "later"}) {
		t.Errorf("still active: %v", ids)
	}
	if got := d.Record(key(uuid(0, n-2))).Revocation; got != why {
		t.Errorf("attribution = %+v", got)
	}
}

func TestSmallBulkJobDoesNotWaitForLargeOne(t *testing.T) {
	d := newDriver(t)
	d.each(500, func(i int) fsm.Command { return create(fmt.Sprint(i), "ann", hour) })
	populate(d, 5000, hour)
	small, large := digestOf("small"), digestOf("large")
	d.now++
	d.each(500, func(i int) fsm.Command { return create(fmt.Sprint("late", i), "bob", hour) })
	d.batch(
		fsm.StartBulk{Job: large, Selector: fsm.Selector{Realm: realm, CreatedTo: d.now}},
		fsm.StartBulk{Job: small, Selector: fsm.Selector{Realm: realm, Subject: "bob"}},
	)
	_, smallDone, _ := d.BulkProgress(small)
	if _, largeDone, _ := d.BulkProgress(large); !smallDone || largeDone {
		t.Errorf("small job done: %t; large job done: %t", smallDone, largeDone)
	}

	d.drain()
	d.now = d.now.Add(hour)
	d.drain()
	if _, _, known := d.BulkProgress(large); known {
		t.Error("a job that nobody finished is still kept after an hour")
	}
}

func TestStateLevelsOffUnderChurn(t *testing.T) {
	d := newDriver(t)
	d.retention = minute
	var sizes []int
	for round := range 40 {
		d.each(500, func(i int) fsm.Command {
			n := round*500 + i
			c := create(uuid(0, n), uuid(1, n/3), minute+fsm.Duration(i%3)*minute)
			c.Era, c.UserAgent, c.IPAddress = uuid(2, n), uuid(3, n), uuid(4, n)
			c.Token = &fsm.NewToken{Family: digestOf(c.ID), Terms: fsm.Terms{AccessAudience: c.ID}}
			return c
		})
		d.do(fsm.Revoke{Key: key(uuid(0, round*500)), Attribution: fsm.Attribution{Reason: uuid(5, round)}})
		d.now = d.now.Add(minute)
		d.drain()
		sizes = append(sizes, len(snapshotOf(t, d.Machine)))
	}
	if early, late := sizes[10], sizes[39]; late > early+early/20 {
		t.Errorf("the state grew from %d to %d bytes", early, late)
	}
	d.now = d.now.Add(hour)
	d.drain()
	if size := len(snapshotOf(t, d.Machine)); size > 300 {
		t.Errorf("%d bytes are left when everything has been purged", size)
	}
}

func TestCheckDoesNotAllocate(t *testing.T) {
	d := newDriver(t)
	populate(d, 100, hour)
	known, unknown := key(uuid(0, 7)), key("unknown")
	allocations := testing.AllocsPerRun(100, func() {
		if d.Period(known).State != fsm.Active || d.Period(unknown).State != fsm.Unknown {
			t.Error("wrong state")
		}
	})
	if allocations != 0 {
		t.Errorf("a check makes %v allocations", allocations)
	}
}

func TestListingSeesEachLastingSessionOnceWhileOthersChurn(t *testing.T) {
	const lasting = 1000
	d := newDriver(t)
	d.retention = 1
	d.each(3*lasting, func(i int) fsm.Command {
		if i%3 == 0 {
			return create(fmt.Sprint("lasting", i), "", 1000*hour)
		}
		return create(fmt.Sprint(i), "", second)
	})
	stop := make(chan struct{})
	var readers sync.WaitGroup
	defer readers.Wait()
	defer close(stop)
	for range 2 {
		readers.Go(func() {
			for running := true; running; {
				if seen := countLasting(d.Machine); seen != lasting {
					t.Errorf("listed %d lasting sessions, want %d", seen, lasting)
				}
				d.Hash()
				select {
				case <-stop:
					running = false
				default:
				}
			}
		})
	}
	for round := range 20 {
		d.now = d.now.Add(second)
		d.each(1000, func(i int) fsm.Command { return create(fmt.Sprint(round, "-", i), "ann", second) })
	}
}

func countLasting(m *fsm.Machine) (n int) {
	for place, first := fsm.Place(0), true; first || place != 0; first = false {
		var ids []string
		ids, place = m.ActiveIDs(realm, place, 150)
		for _, id := range ids {
			if id[0] == 'l' {
				n++
			}
		}
	}
	return n
}

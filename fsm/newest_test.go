package fsm_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

func TestNewestRecordsArePagedByCreation(t *testing.T) {
	d := newDriver(t)
	for round := range 40 {
		d.now += 5
		// One batch has one time, so pages begin and end among equals.
		var batch []fsm.Command
		for i := range 30 {
			batch = append(batch, create(fmt.Sprint(round, "-", i), fmt.Sprint("user", i%3), 1_000_000))
		}
		d.batch(batch...)
	}
	for _, subject := range []string{"", "user1", "nobody"} {
		q := fsm.Query{Selector: fsm.Selector{Realm: realm, Subject: subject}}
		want, _ := d.Records(q, 0, 10_000)
		slices.Reverse(want)
		for _, limit := range []int{7, 400, 1200} {
			var got []fsm.Record
			for after, more := (fsm.Rank{}), true; more; more = after != (fsm.Rank{}) {
				var page []fsm.Record
				if page, after = d.NewestRecords(q, after, limit); len(page) > limit || len(page) == 0 && len(want) > 0 {
					t.Fatalf("a page of %d under a limit of %d", len(page), limit)
				}
				got = append(got, page...)
			}
			if !slices.EqualFunc(got, want, func(a, b fsm.Record) bool { return a.ID == b.ID }) {
				t.Errorf("subject %q, by %d: %d records of %d, or in the wrong order", subject, limit, len(got), len(want))
			}
		}
	}
}

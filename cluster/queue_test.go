package cluster

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestOverloadShedsCreatesFirstAndRevocationsLast(t *testing.T) {
	var q queue
	total := 0
	for _, tc := range []struct {
		command fsm.Command
		limit   int
	}{{put("s"), createLimit}, {fsm.Touch{Key: key("s")}, updateLimit}, {revoke("s"), threatLimit}} {
		for q.admit(newRequest(tc.command)) == nil {
			total++
		}
		if total != tc.limit {
			t.Fatalf("%T was refused at %d; want %d", tc.command, total, tc.limit)
		}
	}
	first := q.take(1, batchBytes)[0]
	if _, ok := first.command.(fsm.Revoke); !ok {
		t.Fatalf("%T goes first", first.command)
	}
	if q.withdraw(first) {
		t.Fatal("a request that is in a batch was withdrawn")
	}
}

func TestABatchTakesWhatFitsAndNothingIsEncodedForIt(t *testing.T) {
	var q queue
	large := fsm.TouchMany{Realm: "default", IDs: slices.Repeat([]string{strings.Repeat("x", 36)}, 1000)}
	for range 400 {
		testkit.NoError(t, q.admit(newRequest(large)))
	}
	testkit.NoError(t, q.admit(newRequest(revoke("s"))))
	if taken := q.take(batchCommands, 1); len(taken) != 1 || !taken[0].urgent() {
		t.Fatalf("a limit below every size gave %d requests; want the revocation", len(taken))
	}
	want := batchBytes / fsm.EncodeCommand(large).Size()
	allocations := testing.AllocsPerRun(3, func() {
		if taken := q.take(batchCommands, batchBytes); len(taken) != want {
			t.Fatalf("took %d requests; want %d", len(taken), want)
		}
	})
	if allocations > 1 {
		t.Errorf("taking a batch made %v allocations; want only its list", allocations)
	}
}

func TestTouchesAreMergedBoundedAndNeverLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var q touches
		q.add(key("s"))
		q.add(key("s"))
		if commands, _ := q.take(false, batchBytes); commands != nil {
			t.Fatal("activity was taken before it could merge")
		}
		time.Sleep(touchMergeTime)
		if commands, _ := q.take(false, batchBytes); len(commands) != 1 || len(commands[0].(fsm.TouchMany).IDs) != 1 {
			t.Fatalf("got %v; want one id", commands)
		}
		for i := range maxTouches + 1 {
			if added, _ := q.add(key(fmt.Sprint(i))); added != (i < maxTouches) {
				t.Fatalf("touch %d: added = %v", i, added)
			}
		}
		time.Sleep(requestBudget + 1)
		if commands, _ := q.take(true, batchBytes); commands != nil {
			t.Fatal("activity from before an outage was kept")
		}
	})
}

func TestAFullQueueTakesAnotherRealmsCommandAndSendsItNext(t *testing.T) {
	var q queue
	from := func(realm string, c fsm.Command) *request {
		r := newRequest(c)
		r.caller.Realm = realm
		return r
	}
	for _, flood := range []fsm.Command{put("s"), revoke("s")} {
		for q.admit(from("flood", flood)) == nil {
		}
	}
	create, revocation := from("other", put("s")), from("other", revoke("s"))
	testkit.NoError(t, q.admit(create))
	testkit.NoError(t, q.admit(revocation))
	all := q.take(queueCeiling, math.MaxInt)
	firstCreate := slices.IndexFunc(all, func(r *request) bool { return !r.urgent() })
	if slices.Index(all, revocation) > 1 || slices.Index(all, create) > firstCreate+1 {
		t.Errorf("of %d, they go at %d and %d", len(all), slices.Index(all, revocation), slices.Index(all, create))
	}
	if q.answered(all); q.unanswered.Total() != 0 {
		t.Errorf("%d still count", q.unanswered.Total())
	}
}

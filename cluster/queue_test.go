package cluster

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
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
	first := q.peek(1)[0]
	if _, ok := first.command.(fsm.Revoke); !ok {
		t.Fatalf("%T goes first", first.command)
	}
	if q.drop(1); q.withdraw(first) {
		t.Fatal("a request that is in a batch was withdrawn")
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

package fair

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

func fill(p *Pool, c Caller) (places []Place) {
	for {
		place, ok := p.Take(c)
		if !ok {
			return places
		}
		places = append(places, place)
	}
}

func TestAFullPoolHasRoomForOtherRealmsAndClients(t *testing.T) {
	p := NewPool(4096)
	flood := fill(p, Caller{"a", "flood"})
	if len(flood) != 4096 {
		t.Fatalf("one caller got %d places", len(flood))
	}
	total := len(flood)
	for i := range 10_000 {
		total += len(fill(p, Caller{"a", fmt.Sprint(i)}))
	}
	other := len(fill(p, Caller{"b", "app"}))
	if other < 1024 || total+other > 2*4096 {
		t.Errorf("beside a realm with %d places in many clients, another got %d", total, other)
	}
	for i := range flood {
		flood[i].Leave()
		flood[i].Leave()
	}
	if has := p.Has(Caller{"a", "flood"}); has != 0 {
		t.Errorf("%d places were not given back", has)
	}
}

func TestAQuietPoolAllocatesNothing(t *testing.T) {
	p := NewPool(4096)
	if n := testing.AllocsPerRun(10, func() {
		place, _ := p.Take(Caller{"a", "app"})
		place.Leave()
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestAQueueServesRealmsAndThenClientsInTurn(t *testing.T) {
	var q Queue[string]
	for _, item := range strings.Fields("ax1 ax2 ax3 ay1 ay2 bz1 bz2") {
		q.Push(Caller{item[:1], item[1:2]}, item)
	}
	var got []string
	for q.Len() > 0 {
		got = append(got, q.Pop())
	}
	if want := strings.Fields("ax1 bz1 ay1 bz2 ax2 ay2 ax3"); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAQueueKeepsEachClientsOrderAndLosesNothing(t *testing.T) {
	callers := []Caller{{}, {"a", "x"}, {"a", "y"}, {"a", "z"}, {"b", "x"}}
	rapid.Check(t, func(t *rapid.T) {
		var q Queue[int]
		var owners []Caller // by item
		model := map[Caller][]int{}
		pop := func() {
			peeked, item := q.Peek(), q.Pop()
			own := model[owners[item]]
			if peeked != item || own[0] != item {
				t.Fatalf("peeked %d and popped %d of %v", peeked, item, own)
			}
			model[owners[item]] = own[1:]
		}
		for _, step := range rapid.SliceOf(rapid.IntRange(0, 99)).Draw(t, "steps") {
			switch {
			case step < 55:
				c := callers[step%len(callers)]
				q.Push(c, len(owners))
				model[c], owners = append(model[c], len(owners)), append(owners, c)
			case step < 80 && q.Len() > 0:
				pop()
			case len(owners) > 0:
				item := step % len(owners)
				c := owners[item]
				if q.Remove(c, item) != slices.Contains(model[c], item) {
					t.Fatalf("removing %d from %v", item, model[c])
				}
				model[c] = slices.DeleteFunc(model[c], func(other int) bool { return other == item })
			}
		}
		for q.Len() > 0 {
			pop()
		}
		for c, left := range model {
			if len(left) > 0 {
				t.Fatalf("lost %v of %v", left, c)
			}
		}
	})
}

func TestOnlyACallersOwnWorkMakesItWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		turns := NewTurns(1)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		first, _ := turns.Take(ctx, Caller{"a", "x"})
		other, err := turns.Take(ctx, Caller{"a", "y"})
		if err != nil {
			t.Fatal(err)
		}
		if _, err := turns.Take(ctx, Caller{"a", "x"}); err == nil {
			t.Error("a caller got a second turn")
		}
		first()
		other()
		if len(turns.callers) != 0 {
			t.Errorf("%d callers are remembered", len(turns.callers))
		}
	})
}

func TestAPacerKeepsItsRateAndLetsANewcomerPassAFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPacer(time.Second, 10, 1000)
		var passed atomic.Int32
		for range 500 {
			go func() {
				if p.Wait(t.Context(), Caller{"a", "flood"}) {
					passed.Add(1)
				}
			}()
		}
		time.Sleep(5500 * time.Millisecond)
		p.Refund()
		synctest.Wait()
		if n := passed.Load(); n != 10+5+1 {
			t.Errorf("%d passed", n)
		}
		start := time.Now()
		if !p.Wait(t.Context(), Caller{"a", "newcomer"}) || time.Since(start) > 2*time.Second {
			t.Errorf("a newcomer waited %v", time.Since(start))
		}
	})
}

func TestDescriptorsLeaveSomeForFilesAndMembers(t *testing.T) {
	for _, limit := range []int{128, 256, 1024, 65536, 1 << 20} {
		d := DivideDescriptors(limit)
		if left := limit - d.Clients - d.Handshakes - d.Gossip - d.Webhooks - d.Issuers; left < min(limit/4, 1024) || d.Clients < limit/3 {
			t.Errorf("of %d: %+v leaves %d", limit, d, left)
		}
	}
}

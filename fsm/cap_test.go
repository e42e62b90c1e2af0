package fsm

import (
	"fmt"
	"slices"
	"testing"
)

func TestCapDoesNotVisitSessionsUnderOtherPolicies(t *testing.T) {
	m := New()
	// create returns the work that the machine counted, which stays below one lockBudget.
	create := func(id, policy string, limit Cap) (work, evicted int) {
		m.lock()
		defer m.unlock()
		details := Details{Subject: "ann", Policy: policy}
		out := Put{Key: Key{"realm", id}, MayCreate: true, MaxLifetime: 1000, Details: details, Cap: limit}.apply(m)
		return m.work, out.Count
	}
	create("first", "bank", Cap{Max: 1})
	alone, _ := create("second", "bank", Cap{Max: 1})
	for i := range 500 {
		create(fmt.Sprint(i), fmt.Sprint("other", i%3), Cap{})
	}
	if crowded, evicted := create("third", "bank", Cap{Max: 1}); crowded != alone || evicted != 1 {
		t.Errorf("among other sessions the work was %d for %d evictions, and alone %d", crowded, evicted, alone)
	}
}

func TestBindUnderAnEvictingCapThreatensOnlyItsSessionAndSubject(t *testing.T) {
	got := Threats(Bind{Key: Key{"realm", "a"}, Subject: "ann", Cap: Cap{Max: 1}})
	if want := []Selector{{Realm: "realm", ID: "a"}, {Realm: "realm", Subject: "ann"}}; !slices.Equal(got, want) {
		t.Errorf("Threats = %+v, want %+v", got, want)
	}
}

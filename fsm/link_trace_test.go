package fsm_test

import (
	"fmt"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

func TestTraceLink(t *testing.T) {
	d := newStoreDriver(t, "ann", "bob")
	first, second := d.link("ann", 1), d.link("ann", 2)
	want := func(link fsm.Link, want fsm.LinkTrace) {
		t.Helper()
		if got := d.TraceLink(realm, link); got != want {
			t.Errorf("the trace is %+v, want %+v", got, want)
		}
	}
	d.set("his", "b", d.link("bob", 2))
	d.set("hers", "a", first)
	want(first, fsm.LinkTrace{Active: true, Held: true})
	want(second, fsm.LinkTrace{Active: true})

	d.set("hers", "cleared")
	want(first, fsm.LinkTrace{Active: true, Marks: 1})

	for i := range 300 {
		d.set(fmt.Sprint(i), "a", first)
	}
	want(second, fsm.LinkTrace{Active: true, Crowded: true, Marks: 1})

	d.do(fsm.Revoke{Key: key("ann")})
	want(first, fsm.LinkTrace{})
}

package fsm_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

func TestValuesThatShrinkGiveTheirMemoryBack(t *testing.T) {
	d := newStoreDriver(t)
	for _, sealed := range []string{strings.Repeat("v", 4000), "v"} {
		d.each(1000, func(i int) fsm.Command { return writeOf(setStep(fmt.Sprint(i), sealed)) })
		if held, counted := d.ValueBuffers(), d.Footprint(); held > counted {
			t.Errorf("values of %d bytes hold %d in all, and count for %d", len(sealed), held, counted)
		}
	}
}

func TestAWriteOfTheSameLengthNeverGrows(t *testing.T) {
	d := newStoreDriver(t, "ann")
	link := d.link("ann", 1)
	d.set("k", "12345", link, link)
	for name, links := range map[string][]fsm.Link{"a link twice": {link, link}, "one more link": {link, d.link("ann", 2)}} {
		write := writeOf(setStep("k", "54321", links...))
		if write.Quota = (fsm.Quota{Bytes: 1}); d.Growth(write).Bytes != 0 || d.do(write).Code != fsm.OK {
			t.Errorf("with %s, it was refused", name)
		}
	}
}

func TestOneWriteMarksEveryLinkThatItRemoves(t *testing.T) {
	d := newStoreDriver(t, "ann", "bob", "cat")
	var links []fsm.Link
	for tag := range uint64(300) {
		links = append(links, d.link("ann", tag))
	}
	bob, kept, cat := d.link("bob", 1), d.link("bob", 2), d.link("cat", 3)
	d.set("k", "all", append(links, bob, kept, cat)...)
	d.set("k", "one", kept)
	if d.Counts().Marks != 256+2 || d.Usage(realm) != d.restored().Usage(realm) {
		t.Errorf("there are %d marks, or their bytes are miscounted", d.Counts().Marks)
	}
	for link, marked := range map[fsm.Link]bool{links[299]: true, bob: true, cat: true, kept: false} {
		if d.set("k", "slow", link).Dropped != marked {
			t.Errorf("%+v should be marked: %t", link, marked)
		}
	}
}

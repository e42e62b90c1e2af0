package fsm

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

// growing says whether a step of a test should add, in long phases that mostly
// add and mostly remove.
func growing(rng *rand.Rand, step int) bool { return (step/8000%2 == 0) == (rng.IntN(8) != 0) }

func TestOrderedAgreesWithSortedSlice(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	var set ordered
	var want []pair
	above := func(p pair) int {
		i, _ := slices.BinarySearchFunc(want, p, func(q, p pair) int {
			if p.less(q) {
				return 1
			}
			return -1
		})
		return i
	}
	draw := func(step int) pair {
		return pairOf([]int64{int64(step) << 30, rng.Int64N(50) - 25}[rng.IntN(2)], slot(step+1))
	}
	for step := range 48000 {
		if growing(rng, step) || len(want) == 0 {
			p := draw(step)
			set.add(p)
			want = slices.Insert(want, above(p), p)
		} else {
			i := rng.IntN(len(want)) * rng.IntN(2)
			set.remove(want[i])
			want = slices.Delete(want, i, i+1)
		}
		if step%7000 == 0 {
			set = orderedOf(slices.Clone(want))
		}
		probe := draw(rng.IntN(step + 1))
		rest := want[above(probe):]
		if set.count != len(want) || set.countAfter(probe) != len(rest) ||
			len(rest) > 0 && (set.after(probe) != rest[0] || set.first() != want[0]) {
			t.Fatalf("step %d: wrong answer about %v", step, probe)
		}
	}
}

func TestHashIndexKeepsCollidingSlotsApart(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 0))
	index := newHashIndex()
	// All in one shard, many equal, and some that wrap round its end.
	hashOf := func(at slot) uint64 { return uint64(^uint32(at % 2000 * 0x9e3779b1)) }
	has := func(at slot) bool { return index.find(hashOf(at), func(c slot) bool { return c == at }) == at }
	var present []slot
	for step := range 48000 {
		if at := slot(step + 1); growing(rng, step) || len(present) == 0 {
			index.add(hashOf(at), at)
			present = append(present, at)
		} else {
			i := rng.IntN(len(present))
			at = present[i]
			present = slices.Delete(present, i, i+1)
			if index.remove(hashOf(at), at); has(at) {
				t.Fatalf("step %d: slot %d is there after its removal", step, at)
			}
		}
		if step%500 == 0 && slices.ContainsFunc(present, func(at slot) bool { return !has(at) }) {
			t.Fatalf("step %d: a slot was lost", step)
		}
	}
}

func TestViewIsUntouchedByLaterChanges(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 0))
	var rows table[int]
	texts := map[slot][]byte{}
	for range 30 {
		frozen, want := rows.freeze(), maps.Clone(texts)
		for range 500 {
			text := bytes.Repeat([]byte{byte(rng.Int())}, rng.IntN(100))
			switch at := slot(rng.IntN(1500)); {
			case !rows.has(at):
				texts[rows.add(len(text), text)] = text
			case rng.IntN(2) == 0:
				rows.remove(at)
				delete(texts, at)
			default:
				rows.setText(at, text)
				*rows.edit(at), texts[at] = len(text), text
			}
		}
		then, seen := table[int]{pages: frozen.pages}, 0
		for at := then.next(0); at != 0; at, seen = then.next(at), seen+1 {
			if !bytes.Equal(then.text(at), want[at]) || *then.get(at) != len(want[at]) {
				t.Fatalf("slot %d changed under a view", at)
			}
		}
		if seen != len(want) {
			t.Fatalf("the view has %d rows, want %d", seen, len(want))
		}
		frozen.release()
	}
}

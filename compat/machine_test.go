package compat

import (
	"fmt"
	"strings"
	"testing"
)

// Nodes of two releases share one log, so each must encode and apply it as the other does.
func TestFormat1EntriesApplyAsReleased(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		before := r.history(t)
		for _, result := range []string{
			"Put:created", "Put:limit_reached", "Put:mismatch", "Revoke:created", "Bind:ok", "Refresh:ok", "Refresh:replayed",
			"Refresh:token_reused", "StartBulk:ok", "RedeemTicket:ok", "AdvanceSubscription:ok", "PutKeyRing:ok",
		} {
			if !strings.Contains(before, " "+result) {
				t.Errorf("the history has no %s", result)
			}
		}
		wantNoBreaks(t, firstDivergence(before, today(t).history(t)))
	})
}

func TestAChangeToFormat1IsRefused(t *testing.T) {
	t.Parallel()
	r := released(t, firstRelease)
	changed := r.edited(t, "uncounted-refreshes", edit{file: "fsm/refresh.go", old: "t.refreshes++", new: ""})
	wantBreaks(t, firstDivergence(r.history(t), changed.history(t)), "Refresh:ok")
}

// history runs testdata/history.go with the tree's package fsm.
func (tr tree) history(t *testing.T) string {
	return run(t, ".", tr.edited(t, tr.name, edit{file: "examples/history/main.go", new: readFile(t, "testdata/history.go")}).
		build(t, "./examples/history", "history"))
}

// firstDivergence gives one break at most, since all later lines follow from it.
func firstDivergence(before, after string) []string {
	for before != "" || after != "" {
		var want, got string
		want, before, _ = strings.Cut(before, "\n")
		got, after, _ = strings.Cut(after, "\n")
		if got != want {
			return []string{fmt.Sprintf("the release gives\n\t%s\nand this tree\n\t%s", want, got)}
		}
	}
	return nil
}

package workload

import (
	"bufio"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/resp"
)

func TestRepliesOfTheStoreAreClassified(t *testing.T) {
	k, l := storeKey("k"), link{"s", "dsm_lx"}
	set, swap := k.set("a", l, longLife), k.do(read(), write(history.WriteIfAbsent, "b", link{}, longLife))
	for _, c := range []struct {
		name        string
		request     request
		replies     string // with | for the end of a line
		outcome     history.Outcome
		shows       string
		offContract bool
	}{
		{"stored", set, "+OK|", history.OK, "a s done=true", false},
		{"read", k.get(), "$8|a dsm_lx|", history.OK, "[get a]", false},
		{"missed", k.get(), "$-1|", history.OK, "[get nil]", false},
		{"nothing to delete", k.del(), ":0|", history.OK, "del done=false", false},
		{"a MULTI", swap, "+OK|+QUEUED|+QUEUED|*2|$2|a |$-1|", history.OK, "[get a set-nx/2h0m0s b done=false]", false},
		{"half a MULTI", swap, "+OK|+QUEUED|+QUEUED|*1|$2|a |", history.Unknown, "", true},
		{"a write in doubt", set, "-TRYAGAIN no leader|", history.Unknown, "", false},
		{"a read is never in doubt", k.get(), "-TRYAGAIN no leader|", history.Failed, "", false},
		{"ERR, which clients take for a miss", k.get(), "-ERR no leader|", history.Failed, "", true},
		{"ERR for a logout", l.logout(), "-ERR no leader|", history.Unknown, "", true},
		{"refused for no reason", set, "-DENIED no|", history.Unknown, "", true},
		{"a plain SET cannot fail", set, "$-1|", history.Unknown, "", true},
		{"logged out", l.logout(), ":1|", history.OK, "revoked", false},
		{"described", l.info(), "*6|$2|id|$1|s|$5|state|$6|active|$7|subject|$1|u|", history.OK, "valid shown=u", false},
		{"another session described", l.info(), "*4|$2|id|$1|x|$5|state|$6|active|", history.Failed, "", true},
	} {
		in := bufio.NewReader(strings.NewReader(strings.ReplaceAll(c.replies, "|", "\r\n")))
		var replies []resp.Reply
		for range c.request.commands {
			reply, err := testkit.ReadReply(in)
			testkit.NoError(t, err)
			replies = append(replies, reply)
		}
		a := answer{Op: c.request.op, request: c.request}
		a.interpretReplies(replies)
		if a.Outcome != c.outcome || !strings.Contains(a.String(), c.shows) || a.OffContract != c.offContract {
			t.Errorf("%s: %s, off contract: %t", c.name, &a.Op, a.OffContract)
		}
	}
}

package compat

import (
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestAReleasedClientWorksBesideTodays(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		c := testcluster.StartProcesses(t, testcluster.Options{Voters: 1, Binary: today(t).binary(t)})
		now := application{t: t, node: c.Nodes[0], token: c.Token(testcluster.RootClient), cookies: cookieProgram(t, today(t))}
		old := now
		old.cookies = cookieProgram(t, r.tree)
		eachOpensTheOthersSeals(old, now)
		theWholeFeedIsRead(old)
	})
}

func eachOpensTheOthersSeals(old, now application) {
	for _, body := range []string{`{}`, `{"subject": "u", "inactivity_window": "1h"}`} {
		id := now.post(http.StatusCreated, "/session/", "%s", body).Field("id")
		if forward, back := now.cookie("open", old.cookie("seal", id)), old.cookie("open", now.cookie("seal", id)); forward != id || back != id {
			now.t.Errorf("%s: the release's seal opens as %q, and today's as %q", body, forward, back)
		}
	}
	visit := now.post(http.StatusCreated, "/session/", "{}")
	planted := now.cookie("seal", visit.Field("id"))
	id := now.post(http.StatusOK, "/token/bind", `{"token": %q, "subject": "u"}`, visit.Field("token")).Field("id")
	if before, after := now.cookie("open", planted), old.cookie("open", now.cookie("seal", id)); before == id || after != id {
		now.t.Errorf("the seal from before a bind opens as %q, and the one from after it as %q", before, after)
	}
}

// theWholeFeedIsRead has the release ask for a feed of several pages with no parameters.
func theWholeFeedIsRead(old application) {
	const writers, each = 50, 50
	var writing sync.WaitGroup
	for w := range writers {
		writing.Go(func() {
			for i := range each {
				if err := old.api().Expect(http.StatusCreated, http.MethodPut, "/session/"+strconv.Itoa(w*each+i), `{"subject": "many"}`); err != nil {
					old.t.Error(err)
				}
			}
		})
	}
	writing.Wait()
	old.post(http.StatusOK, "/revocations", `{"subject": "many", "reason": "test"}`)
	if got, want := old.cookie("feed", ""), fmt.Sprint(writers*each, false, nil); got != want {
		old.t.Errorf("the release reads the feed as %q, want %q", got, want)
	}
}

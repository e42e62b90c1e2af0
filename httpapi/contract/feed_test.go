package contract

import (
	"strings"
	"time"
)

func feedCases() []func(caller) {
	return []func(caller){theFeedListsEndedSessionsInOrder, badCursorsAreRefused}
}

// ended returns a feed page's entries as "id state".
func (a answer) ended() []string {
	a.t.Helper()
	var page struct{ Sessions []struct{ ID, State string } }
	a.Decode(&page)
	entries := []string{}
	for _, s := range page.Sessions {
		entries = append(entries, s.ID+" "+s.State)
	}
	return entries
}

func theFeedListsEndedSessionsInOrder(c caller) {
	c = c.as("follower")
	start := c.want(200, "GET /expiry/", "").has("sessions", "[]", "more", "false").field("cursor")
	for _, id := range []string{"a", "b", "c", "d"} {
		c.want(201, "PUT /session/"+id, "{}")
	}
	for i, id := range []string{"c", "a", "b"} {
		c.on(i).want(200, "DELETE /session/"+id, "")
	}
	first := c.on(1).want(200, "GET /expiry/?limit=2&after="+start, "").has("more", "true")
	equal(c.t, "first page", first.ended(), []string{"c revoked", "a revoked"})
	second := c.on(2).want(200, "GET /expiry/?limit=2&after="+first.field("cursor"), "").has("more", "false")
	equal(c.t, "second page", second.ended(), []string{"b revoked"})
	head := second.field("cursor")
	if start >= first.field("cursor") || first.field("cursor") >= head {
		c.t.Errorf("cursors do not sort: %s, %s, %s", start, first.field("cursor"), head)
	}

	asked := time.Now()
	c.want(200, "GET /expiry/?wait=0.3&after="+head, "").has("sessions", "[]", "cursor", head)
	if held := time.Since(asked); held < 300*time.Millisecond {
		c.t.Errorf("an empty answer was held for only %v", held)
	}

	c.want(201, "PUT /session/idle", `{"inactivity_window": 0.3}`)
	equal(c.t, "timeouts", c.on(1).want(200, "GET /expiry/?include=expired&wait=60&after="+head, "").ended(), []string{"idle expired"})
	equal(c.t, "without include", c.want(200, "GET /expiry/?after="+head, "").ended(), []string{})

	polled := make(chan answer)
	go func() {
		a, _ := c.on(2).try("GET /expiry/?wait=60&after="+head, "") // a failure shows as an empty body
		polled <- answer{a, c.t, "a long poll"}
	}()
	c.want(200, "DELETE /session/d", "")
	equal(c.t, "long poll", (<-polled).ended(), []string{"d revoked"})
}

func badCursorsAreRefused(c caller) {
	epoch, position, _ := strings.Cut(c.want(200, "GET /expiry/?limit=1", "").field("cursor"), "-")
	c.want(409, "GET /expiry/?after=000000000001-"+position, "").has("code", "resync")
	c.want(409, "GET /expiry/?wait=60&after="+epoch+"-00000000ffffffff", "").has("code", "resync")
	for query, fault := range map[string]string{"after=yesterday": "after", "wait=-1": "wait", "include=all": "include", "since=1": "since"} {
		c.want(400, "GET /expiry/?"+query, "").says(fault)
	}
}

package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// waitWithoutReadLease waits until nodes that have lost their quorum know it.
func waitWithoutReadLease(t *testing.T, nodes ...*testcluster.Node) {
	t.Helper()
	for _, n := range nodes {
		testkit.Eventually(t, func() error {
			return n.As("").Expect(http.StatusServiceUnavailable, http.MethodGet, "/readyz", "")
		})
	}
}

func waitGone(t *testing.T, id string, nodes ...*testcluster.Node) {
	t.Helper()
	for _, n := range nodes {
		root := n.Root()
		testkit.Eventually(t, func() error { return root.Expect(http.StatusGone, http.MethodGet, "/session/"+id, "") })
	}
	expectState(t, id, "revoked", nodes...)
}

// expectCommitted waits for the revocation of "doomed" to apply on every running
// node, and checks that it is in the record and the feed like any other.
func expectCommitted(t *testing.T, c *testcluster.Cluster) {
	t.Helper()
	waitGone(t, "doomed", c.Running()...)
	dsm := rootClient(t, c)
	testkit.Eventually(t, func() error {
		page, err := dsm.Feed(t.Context(), client.FeedQuery{})
		if !slices.ContainsFunc(page.Events, func(e client.Event) bool { return e.ID == "doomed" }) {
			return fmt.Errorf("the feed holds %v (%w)", page.Events, err)
		}
		return nil
	})
	record, err := dsm.Record(t.Context(), "doomed")
	if err != nil || record.RevokedBy != "help desk" || record.Reason != "stolen" {
		t.Errorf("the record is %+v (%v)", record, err)
	}
	expectState(t, "kept", "active", c.Running()...)
}

func plantDoomed(n *testcluster.Node) {
	n.Root().Must(http.StatusCreated, http.MethodPut, "/session/kept", "{}")
	n.Root().Must(http.StatusCreated, http.MethodPut, "/session/doomed", "{}")
}

func TestLoneNodesRevocationSurvivesItsKillAndLaterHoldsEverywhere(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{})
	lone := c.Nodes[2]
	plantDoomed(lone)
	login := lone.Root().Must(http.StatusCreated, http.MethodPost, "/session/", `{"subject": "ann"}`).Field("token")
	expectOutcome(t, c, login, "valid") // only a node that has applied the create knows whose the token is
	for _, n := range c.Others(lone) {
		n.Kill()
	}
	waitWithoutReadLease(t, lone)

	got, err := rootClient(t, c).Revoke(t.Context(), "doomed", client.Attribution{By: "help desk", Reason: "stolen"})
	if err != nil || !got.Pending {
		t.Fatalf("revoking without a quorum: %+v, %v", got, err)
	}
	expectState(t, "doomed", "revoked", lone)
	lone.Root().Must(http.StatusAccepted, http.MethodPost, "/token/revoke", tokenBody(login))

	lone.Kill()
	lone.Start()
	waitWithoutReadLease(t, lone)
	expectState(t, "doomed", "revoked", lone)
	lone.Root().Must(http.StatusGone, http.MethodPut, "/session/doomed", "{}")
	lone.Root().Must(http.StatusAccepted, http.MethodDelete, "/session/doomed?reason=again", "")

	// The others form a quorum without it, so its disk holds the only copy.
	lone.Kill()
	c.Nodes[0].Start()
	c.Nodes[1].Start()
	c.WaitHealthy()
	expectState(t, "doomed", "active", c.Running()...)
	// Step-ups that know nothing of the logout must not outlast it.
	steppedUp := client.Grant{Token: login}
	for range 2 {
		steppedUp, err = rootClient(t, c).Replace(t.Context(), steppedUp.Token, client.Spec{Subject: "ann"}, client.ReplaceOptions{})
		testkit.NoError(t, err)
	}

	c.StartAll()
	expectCommitted(t, c)
	waitGone(t, steppedUp.ID, c.Nodes...)
	testkit.Eventually(t, func() error {
		return lone.Root().Expect(http.StatusGone, http.MethodDelete, "/session/doomed", "")
	})
}

func TestJournalledRevocationSpreadsAndOutlivesItsNode(t *testing.T) {
	t.Parallel()
	c := testcluster.StartProcesses(t, testcluster.Options{Voters: 3, Replicas: 1})
	neighbour, origin := c.Nodes[2], c.Nodes[3]
	plantDoomed(origin)
	c.Nodes[0].Kill()
	c.Nodes[1].Kill()
	waitWithoutReadLease(t, origin, neighbour)

	origin.Root().Must(http.StatusAccepted, http.MethodDelete, "/session/doomed?by=help+desk&reason=stolen", "")
	waitGone(t, "doomed", neighbour)

	origin.Kill()
	neighbour.Kill()
	for _, n := range c.Nodes[:3] {
		n.Start()
	}
	c.WaitHealthy()
	expectCommitted(t, c)
}

// Package goclient tests package client against real nodes. The tests are not
// beside the client, because the modules that a package's tests import reach
// the go.sum of every program that uses it.
package goclient

import (
	"os"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const clientDir = "../../client"

const clusterConfig = `
realms:
  default:
    policies:
      single: {max_sessions: 1, on_limit: deny, bind_device: [user_agent]}
      shop: {inactivity_window: 30m, preauth_scopes: [cart]}
      pinned: {bind_device: both}
      audited: {require_reason: true}
  north:
    clients:
      - {id: north-app, scopes: [session/create, session/read, session/invalidate, session/subscribe]}
`

func connect(c *testcluster.Cluster, id string) *client.Client {
	return ok(client.New(client.Config{Endpoints: c.URLs(), ClientID: id, ClientSecret: testcluster.ClientSecret}))
}

// TestCalls runs its cases side by side on one node.
func TestCalls(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Voters: 1, Config: clusterConfig})
	for _, test := range []func(*testing.T, *testcluster.Cluster){
		sessionLife,
		expiryReachesChecksAndTheFeed,
		impossibleIDsAddressNothing,
		credentialFaultsAreNotLogouts,
		manySessionsSpanCallsAndPages,
		tokenLife, aUserFromLoginToErasure,
		aBrowserFromVisitToLogout, aStepUpNeedsALiveLogin, aCookieFromBeforeABindIsRefused, aCookieIsHeldToItsDevice,
		aLogoutHoldsFromAnotherNetwork, aDeadCookieDoesNotHideALiveOne,
		anIDGivesNoIdentity, aCookieTooLargeChangesNothing, aCacheRefusesAtOnceWhatItEnded, anEmptyByIsTheClient,
		refreshOutcomes,
		ticketIsRedeemedOnce,
		webhookCacheKeepsItsSubscriptionInAnotherRealm,
		backgroundActivityReachesTheRecord,
		endpointWithAWrongPathLogsNobodyOut,
		theExamplesPrintWhatTheySay,
	} {
		t.Run(testkit.NameOf(test), func(t *testing.T) {
			t.Parallel()
			test(t, c)
		})
	}
}

func theExamplesPrintWhatTheySay(t *testing.T, c *testcluster.Cluster) {
	source, err := os.ReadFile(clientDir + "/example_test.go")
	testkit.NoError(t, err)
	out, err := testcluster.Command(t.Context(), "go", c.CLIEnv(),
		"test", "-count=1", "-vet=off", "-v", "-run=^Example", clientDir, "-examples").CombinedOutput()
	passed, want := strings.Count(string(out), "--- PASS: Example"), strings.Count(string(source), "// Output:")
	if err != nil || passed != want || want == 0 {
		t.Errorf("%d of %d examples passed (%v):\n%s", passed, want, err, out)
	}
}

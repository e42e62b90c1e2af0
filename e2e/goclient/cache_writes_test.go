package goclient

import (
	"crypto/rand"
	"errors"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func aCacheRefusesAtOnceWhatItEnded(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm, cache := t.Context(), connect(c, testcluster.RootClient), startReplica(t, c).Cache
	why := client.Attribution{Reason: "test"}
	for name, end := range map[string]func(subject, token string) error{
		"RevokeToken": func(_, token string) error { return errOf(cache.RevokeToken(ctx, token, why)) },
		"RevokeAll": func(subject, _ string) error {
			return errOf(cache.RevokeAll(ctx, client.BulkRevocation{Selector: client.Selector{Subject: subject}, Attribution: why}))
		},
		"RevokeSubject": func(subject, _ string) error {
			return errOf(cache.RevokeSubject(ctx, subject, client.BulkRevocation{Attribution: why}))
		},
		"Erase": func(subject, _ string) error { return errOf(cache.Erase(ctx, subject, why)) },
		"Replace": func(_, token string) error {
			return errOf(cache.Replace(ctx, token, client.Spec{}, client.ReplaceOptions{}))
		},
		"RedeemTicket": func(subject, _ string) error {
			ticket := ok(dsm.IssueTicket(ctx, client.Ticket{Purpose: "reset", Subject: subject, TTL: time.Hour, RevokeSessions: true}))
			return errOf(cache.RedeemTicket(ctx, ticket, "reset"))
		},
	} {
		subject := rand.Text()
		grant := ok(dsm.Issue(ctx, client.Spec{Subject: subject}, client.Device{}))
		testkit.NoError(t, cache.Check(ctx, grant.ID))
		testkit.NoError(t, end(subject, grant.Token))
		if err := cache.Check(ctx, grant.ID); !errors.Is(err, client.ErrRevoked) || !cache.Fresh() {
			t.Errorf("after %s the check gives %v, and fresh is %v", name, err, cache.Fresh())
		}
	}
}

func anEmptyByIsTheClient(t *testing.T, c *testcluster.Cluster) {
	ctx, named := t.Context(), connect(c, testcluster.RootClient)
	nameless := ok(client.New(client.Config{Endpoints: c.URLs(), TokenSource: oauth2.StaticTokenSource(ok(named.Token(ctx)))}))
	for _, dsm := range []*client.Client{named, nameless} {
		spec, why := client.Spec{Policy: "audited", Subject: rand.Text()}, client.Attribution{Reason: "lost"}
		one := ok(dsm.Issue(ctx, spec, client.Device{}))
		ok(dsm.Issue(ctx, spec, client.Device{}))
		want(t, client.ErrInvalidRequest, errOf(dsm.Revoke(ctx, one.ID, client.Attribution{})))
		want(t, nil, errOf(dsm.Revoke(ctx, one.ID, why)))
		want(t, nil, errOf(dsm.RevokeSubject(ctx, spec.Subject, client.BulkRevocation{Attribution: why})))
		for _, r := range all(dsm.RecordsOf(ctx, spec.Subject, client.RecordQuery{})) {
			if r.RevokedBy != testcluster.RootClient {
				t.Errorf("recorded %+v", r)
			}
		}
	}
}

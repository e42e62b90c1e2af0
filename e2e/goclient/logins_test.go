package goclient

import (
	"crypto/rand"
	"testing"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func aUserFromLoginToErasure(t *testing.T, c *testcluster.Cluster) {
	ctx, dsm := t.Context(), connect(c, testcluster.RootClient)
	user, phone, desk := rand.Text(), client.Device{UserAgent: "phone"}, client.Device{IPAddress: "192.0.2.1"}
	visit := ok(dsm.Issue(ctx, client.Spec{}, phone))
	opts := client.ReplaceOptions{Device: phone, IdempotencyKey: rand.Text()}
	login := ok(dsm.Replace(ctx, visit.Token, client.Spec{Subject: user}, opts))
	if again := ok(dsm.Replace(ctx, visit.Token, client.Spec{Subject: user}, opts)); again.Token != login.Token {
		t.Error("a repeat under the same key got another token")
	}
	want(t, client.ErrRevoked, errOf(dsm.Replace(ctx, visit.Token, client.Spec{Subject: user}, client.ReplaceOptions{})))
	want(t, client.ErrInvalidToken, errOf(dsm.Replace(ctx, "", client.Spec{Subject: user}, client.ReplaceOptions{})))
	bound := ok(dsm.BindLogin(ctx, ok(dsm.Issue(ctx, client.Spec{}, client.Device{})).Token, client.Login{Subject: user, Era: user}))
	ok(dsm.Create(ctx, user, client.Spec{Subject: user, Policy: "rolling", Device: desk}))
	if r, b := ok(dsm.Record(ctx, login.ID)), ok(dsm.Record(ctx, bound.ID)); r.Replaces != visit.ID || b.Era != user || b.BoundAt.IsZero() {
		t.Errorf("recorded %+v and %+v", r, b)
	}

	own := ok(dsm.OwnSessions(ctx, login.Token, client.Device{}))
	devices := map[string]client.Device{login.ID: phone, bound.ID: {}, user: desk}
	for _, s := range own {
		if s.Device != devices[s.ID] || s.Current != (s.ID == login.ID) || len(own) != len(devices) {
			t.Errorf("listed %+v among %d", s, len(own))
		}
	}
	start := ok(dsm.Record(ctx, visit.ID)).CreatedAt
	if since, before := all(dsm.RecordsOf(ctx, user, client.RecordQuery{ActiveFrom: start})), all(dsm.RecordsOf(ctx, user, client.RecordQuery{ActiveTo: start})); len(since) != len(own) || len(before) != 0 {
		t.Errorf("found %d records since the visit and %d before it", len(since), len(before))
	}

	why := client.Attribution{Reason: "test"}
	rolling := client.BulkRevocation{Selector: client.Selector{Policy: "rolling"}, Attribution: why}
	want(t, client.ErrInvalidRequest, errOf(dsm.RevokeSubject(ctx, "", rolling)))
	want(t, client.ErrInvalidRequest, errOf(dsm.Erase(ctx, "", why)))
	for _, err := range dsm.RecordsOf(ctx, "", client.RecordQuery{}) {
		want(t, client.ErrInvalidRequest, err)
	}
	if revoked, done := ok(dsm.RevokeSubject(ctx, user, rolling)), ok(dsm.Erase(ctx, user, why)); revoked != 1 || done != (client.Erasure{Revoked: 2, Erased: 3}) {
		t.Errorf("revoked %d, and then %+v", revoked, done)
	}
	want(t, client.ErrInvalidToken, errOf(dsm.OwnSessions(ctx, login.Token, client.Device{})))
}

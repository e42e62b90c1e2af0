package sessions_test

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/sessions"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// These tests call the package as a protocol does, on a real node. The rules
// are tested one by one through HTTP, in httpapi/contract.

type rig struct {
	*testing.T
	service *sessions.Service
	tokens  *sessions.Tokens
	logouts *sessions.Logouts
	caller  *auth.Principal
}

func TestOperations(t *testing.T) {
	node := testcluster.Start(t, testcluster.Options{Voters: 1}).Nodes[0].Server().Node()
	hour := config.Duration(time.Hour)
	cfg := config.Default()
	cfg.Cluster.Secret = "secret"
	cfg.Realms = map[string]*config.Realm{"default": {
		Issuers: []config.Issuer{{LogoutAudience: "dsm"}},
		Policies: map[string]*config.Policy{
			"default": {MaxLifetime: hour, LifetimeLimit: hour, Rotate: true},
			"strict":  {MaxLifetime: hour, LifetimeLimit: hour, RequireReason: true},
		},
	}}
	service := sessions.New(node, func() *config.Config { return cfg })
	shared := rig{
		service: service, tokens: sessions.NewTokens(service, nil, slog.New(slog.DiscardHandler)), logouts: sessions.NewLogouts(node),
		caller: &auth.Principal{Realm: "default", ClientID: "app", Caller: "https://op.test app", Scopes: auth.RealmScopes},
	}
	for name, test := range map[string]func(rig){
		"a session's life":           aSessionsLife,
		"bad ids":                    everyOperationChecksItsID,
		"other realms":               aCallerReachesOnlyItsRealm,
		"require_reason":             aPolicyMayRequireAnExplanation,
		"a token's life":             aTokensLife,
		"an era that has been ended": aProvidersLogoutEndsItsEra,
		"logins that race a logout":  noLoginOutrunsTheLogoutOfItsEra,
		"a logout by subject":        aLogoutBySubjectGoesByWhenEachLoginBegan,
	} {
		t.Run(name, func(t *testing.T) {
			r := shared
			r.T = t
			test(r)
		})
	}
}

func (r rig) put(req sessions.PutRequest) error {
	_, _, err := r.service.Put(r.Context(), r.caller, req)
	return err
}

func (r rig) check(id string) error {
	_, err := r.service.Check(r.Context(), r.caller, id, 0)
	return err
}

func (r rig) touch(req sessions.TouchRequest) error {
	_, err := r.service.Touch(r.Context(), r.caller, req)
	return err
}

func (r rig) revoke(req sessions.RevokeRequest) error {
	_, err := r.service.Revoke(r.Context(), r.caller, req)
	return err
}

func (r rig) refused(want sessions.Kind, err error) {
	r.Helper()
	if got := sessions.KindOf(err); got != want {
		r.Errorf("got %v of kind %d, want kind %d", err, got, want)
	}
}

func aSessionsLife(r rig) {
	const id = "life"
	r.refused(sessions.NotFound, r.check(id))
	r.refused(sessions.Absent, r.put(sessions.PutRequest{ID: id, UpdateOnly: true}))
	for _, want := range []bool{true, false} {
		if _, created, err := r.service.Put(r.Context(), r.caller, sessions.PutRequest{ID: id}); err != nil || created != want {
			r.Fatalf("created: %v, %v; want %v", created, err, want)
		}
	}
	r.refused(sessions.Exists, r.put(sessions.PutRequest{ID: id, CreateOnly: true}))
	r.refused(sessions.Invalid, r.put(sessions.PutRequest{ID: id, Spec: sessions.Spec{Subject: new("another")}}))
	testkit.NoError(r, r.touch(sessions.TouchRequest{ID: id}))

	forbidden := errors.New("the precondition failed")
	never := func(fsm.Period) error { return forbidden }
	if err := r.revoke(sessions.RevokeRequest{ID: id, If: never}); !errors.Is(err, forbidden) {
		r.Errorf("a forbidden revocation gave %v", err)
	}
	testkit.NoError(r, r.check(id))

	revocation, err := r.service.Revoke(r.Context(), r.caller, sessions.RevokeRequest{ID: id})
	if want := (fsm.Attribution{By: "app", Via: "https://op.test app", Reason: "unspecified"}); err != nil || revocation.Journalled || revocation.Why != want {
		r.Errorf("revoked as %+v, %v", revocation, err)
	}
	r.refused(sessions.Revoked, r.check(id))
	r.refused(sessions.Revoked, r.touch(sessions.TouchRequest{ID: id, Async: true, If: never}))
	r.refused(sessions.Revoked, r.put(sessions.PutRequest{ID: id}))
}

func everyOperationChecksItsID(r rig) {
	for _, id := range []string{"", "..", "\u00a0", "a\r\n"} {
		_, record := r.service.Record(r.Context(), r.caller, id)
		_, many := r.service.CheckMany(r.Context(), r.caller, sessions.CheckManyRequest{IDs: []string{"good", id}})
		for _, err := range []error{
			r.check(id), r.put(sessions.PutRequest{ID: id}), r.touch(sessions.TouchRequest{ID: id}), r.revoke(sessions.RevokeRequest{ID: id}), record, many,
		} {
			r.refused(sessions.Invalid, err)
		}
	}
}

func aCallerReachesOnlyItsRealm(r rig) {
	testkit.NoError(r, r.put(sessions.PutRequest{ID: "private"}))
	r.caller = &auth.Principal{Realm: "shop", ClientID: "till", Caller: "till", Scopes: auth.RealmScopes}
	r.refused(sessions.NotFound, r.check("private"))
	r.refused(sessions.NotFound, r.revoke(sessions.RevokeRequest{ID: "private"}))
	query := fsm.Query{Selector: fsm.Selector{Realm: "default"}}
	if found, _, err := r.service.Records(r.Context(), r.caller, query, 0, 10); err != nil || len(found) > 0 {
		r.Errorf("another realm's query found %+v, %v", found, err)
	}
}

func aPolicyMayRequireAnExplanation(r rig) {
	testkit.NoError(r, r.put(sessions.PutRequest{ID: "strict", Spec: sessions.Spec{Policy: new("strict"), Subject: new("carol")}}))
	bulk := sessions.BulkRequest{Subject: new("carol"), Explanation: sessions.Explanation{Reason: "leak"}}
	r.refused(sessions.Invalid, r.revoke(sessions.RevokeRequest{ID: "strict", Explanation: bulk.Explanation}))
	_, err := r.service.RevokeMatching(r.Context(), r.caller, bulk)
	r.refused(sessions.Invalid, err)
	bulk.By = "security"
	if n, err := r.service.RevokeMatching(r.Context(), r.caller, bulk); n != 1 || err != nil {
		r.Errorf("revoked %d, %v", n, err)
	}
}

func aTokensLife(r rig) {
	expect := func(g sessions.Grant, want sessions.TokenStatus) {
		r.Helper()
		if v, err := r.tokens.Validate(r.Context(), r.caller, sessions.ValidateRequest{Token: g.Token}); err != nil || v.Status != want {
			r.Errorf("the token is %s, %v; want %s", v.Status, err, want)
		}
	}
	anonymous, err := r.tokens.Create(r.Context(), r.caller, sessions.Spec{}, sessions.Device{})
	testkit.NoError(r, err)
	expect(anonymous, sessions.TokenValid)
	bound, err := r.tokens.Bind(r.Context(), r.caller, sessions.BindRequest{Token: anonymous.Token, Subject: "alice"})
	testkit.NoError(r, err)
	expect(anonymous, sessions.TokenNotFound)

	_, err = r.tokens.Refresh(r.Context(), r.caller, sessions.RefreshRequest{Token: bound.Token, Scopes: []string{"admin"}})
	r.refused(sessions.Forbidden, err)
	refreshed, err := r.tokens.Refresh(r.Context(), r.caller, sessions.RefreshRequest{Token: bound.Token})
	testkit.NoError(r, err)
	expect(bound, sessions.TokenInvalid)
	expect(refreshed, sessions.TokenValid)

	_, err = r.tokens.Revoke(r.Context(), r.caller, bound.Token, sessions.Explanation{})
	testkit.NoError(r, err)
	expect(refreshed, sessions.TokenRevoked)
}

func aProvidersLogoutEndsItsEra(r rig) {
	inEra := sessions.Spec{Era: new("sid")}
	testkit.NoError(r, r.put(sessions.PutRequest{ID: "before", Spec: inEra}))
	testkit.NoError(r, r.logouts.Apply(r.Context(), auth.Logout{Realm: "default", Issuer: "https://op.test", SessionID: "sid"}, sessions.Backchannel))
	r.refused(sessions.Revoked, r.check("before"))
	if refusal, ok := errors.AsType[*sessions.Error](r.put(sessions.PutRequest{ID: "after", Spec: inEra})); !ok || refusal.State != fsm.Revoked {
		r.Errorf("a create in the ended era gave %+v", refusal)
	}
}

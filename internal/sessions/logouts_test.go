package sessions_test

import (
	"fmt"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/auth"
	"github.com/dsm-cluster/dsm/internal/sessions"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func (r rig) create(spec sessions.Spec) sessions.Grant {
	g, err := r.tokens.Create(r.Context(), r.caller, spec, sessions.Device{})
	testkit.NoError(r, err)
	return g
}

func (r rig) logOut(logout auth.Logout) {
	logout.Realm, logout.Issuer = "default", "https://op.test"
	testkit.NoError(r, r.logouts.Apply(r.Context(), logout, sessions.Backchannel))
}

func noLoginOutrunsTheLogoutOfItsEra(r rig) {
	for round := range 10 {
		sid := fmt.Sprint("raced-", round)
		spec := sessions.Spec{Subject: new("racer"), Era: &sid}
		if round%2 == 0 { // the sid is the id of a session that had ended, so its record tells nothing of the logout
			testkit.NoError(r, r.put(sessions.PutRequest{ID: sid}))
			_, err := r.service.Revoke(r.Context(), r.caller, sessions.RevokeRequest{ID: sid})
			testkit.NoError(r, err)
		}
		logins := []func(visitor string) (sessions.Grant, error){
			func(string) (sessions.Grant, error) {
				return r.tokens.Create(r.Context(), r.caller, spec, sessions.Device{})
			},
			func(visitor string) (sessions.Grant, error) {
				return r.tokens.Bind(r.Context(), r.caller, sessions.BindRequest{Token: visitor, Subject: "racer", Era: &sid})
			},
			func(visitor string) (sessions.Grant, error) {
				return r.tokens.Replace(r.Context(), r.caller, sessions.ReplaceRequest{Token: visitor, Spec: spec})
			},
		}
		var racing sync.WaitGroup
		for _, login := range logins {
			visitor := r.create(sessions.Spec{})
			racing.Go(func() {
				if _, err := login(visitor.Token); err != nil && sessions.KindOf(err) != sessions.Revoked {
					r.Error(err)
				}
			})
		}
		r.logOut(auth.Logout{SessionID: sid})
		racing.Wait()
		for _, login := range logins {
			_, err := login(r.create(sessions.Spec{}).Token)
			r.refused(sessions.Revoked, err)
		}
		if alive, _, err := r.service.Records(r.Context(), r.caller, fsm.Query{Selector: fsm.Selector{Era: sid}, State: fsm.Active}, 0, 10); err != nil || len(alive) > 0 {
			r.Fatalf("after the logout the era has %d valid sessions (%v)", len(alive), err)
		}
	}
}

func aLogoutBySubjectGoesByWhenEachLoginBegan(r rig) {
	bind := func(visitor sessions.Grant) sessions.Grant {
		g, err := r.tokens.Bind(r.Context(), r.caller, sessions.BindRequest{Token: visitor.Token, Subject: "leaver"})
		testkit.NoError(r, err)
		return g
	}
	user := sessions.Spec{Subject: new("leaver")}
	boundLater, steppingUp, boundBefore := r.create(sessions.Spec{}), r.create(user), bind(r.create(sessions.Spec{}))
	cutOff := boundBefore.Period.BoundAt + 1
	testkit.Eventually(r, func() error {
		if now := r.create(sessions.Spec{}).Period.CreatedAt; now < cutOff {
			return fmt.Errorf("the time is still %v", now.Std().Format(time.StampMilli))
		}
		return nil
	})
	bind(boundLater)
	steppedUp, err := r.tokens.Replace(r.Context(), r.caller, sessions.ReplaceRequest{Token: steppingUp.Token, Spec: user})
	testkit.NoError(r, err)

	r.logOut(auth.Logout{ID: "leaver's", Subjects: []string{"leaver"}, Before: cutOff.Std()})
	r.refused(sessions.Revoked, r.check(boundBefore.ID))
	r.refused(sessions.Revoked, r.check(steppedUp.ID))
	testkit.NoError(r, r.check(boundLater.ID))
}

package fsm_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
)

func TestAnAttemptIsFencedLikeItsCommand(t *testing.T) {
	refresh := fsm.Refresh{Key: key("a")}
	if got := fsm.Threats(fsm.Attempt{Command: refresh}); len(got) == 0 || !slices.Equal(got, fsm.Threats(refresh)) {
		t.Errorf("a refresh threatens %v", got)
	}
	login := create("a", "ann", hour)
	login.Cap = fsm.Cap{Max: 1, Deny: true}
	if got := fsm.Threats(fsm.Attempt{Command: login}); len(got) != 0 {
		t.Errorf("a first try under a cap that denies threatens %v", got)
	}
	waited := fsm.Attempt{Since: start, Command: login}
	if got := fsm.Threats(waited); !slices.Equal(got, []fsm.Selector{{Realm: realm, Subject: "ann"}}) {
		t.Errorf("a try that may end an orphan threatens %v", got)
	}
	if target, _ := fsm.Target(waited); target != login.Key || !fsm.Creates(waited) {
		t.Errorf("it writes %v, and creates: %t", target, fsm.Creates(waited))
	}
}

func TestAttemptsDoNotNest(t *testing.T) {
	nested := fsm.Attempt{Command: fsm.Attempt{Command: fsm.Touch{}}}
	if _, err := fsm.DecodeBatch(encodeBatch(t, &fsm.Batch{Commands: []fsm.Command{nested}})); !errors.Is(err, fsm.ErrCorrupt) {
		t.Errorf("got %v", err)
	}
}

func TestARestoreThatRevokesAllLeavesNoTicketToRetry(t *testing.T) {
	d := newDriver(t)
	d.format = 2
	d.do(fsm.CreateTicket{Realm: realm, Digest: digestOf("t"), Purpose: "login", TTL: hour})
	redeem := fsm.Attempt{Number: 1, Deadline: start, Command: fsm.RedeemTicket{Realm: realm, Digest: digestOf("t"), Purpose: "login"}}
	d.batch(redeem, fsm.ReportAttempts{Unanswered: []uint64{1}})
	kept, voided := d.restored(), d.restored()
	kept.AdoptCluster(fsm.New())
	voided.RevokeAll(fsm.Attribution{})
	if a, b := kept.do(redeem).Code, voided.do(redeem).Code; a != fsm.OK || b != fsm.Ended {
		t.Errorf("the retry gave %v after a restore, and %v after one that revoked all", a, b)
	}
}

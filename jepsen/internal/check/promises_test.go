package check

import "testing"

type histories = map[string]string

const created = "0-1 create 201 valid;"

func TestP1(t *testing.T) {
	judge(t, "P1", histories{
		"unknown writes may be lost": "0-1 create ? -; record none",
		"an unknown revocation":      created + "2-3 revoke ? -; record valid",
		"merged activity":            created + "5-6 touch-later 202 valid activity=5; record valid activity=1",
	}, histories{
		"lost create":     created + "record none",
		"lost revocation": created + "2-3 revoke 200 revoked; record valid",
		"another's name":  created + "2-3 revoke 200 revoked mark=a; record revoked mark=b",
		"lost activity":   created + "5-6 touch 200 valid activity=5; record valid activity=1",
	})
}

func TestP2(t *testing.T) {
	const bulk = "0-1 create 201 valid subject=u; 2-3 bulk 200 - subject=u"
	const refreshed = "2-3 refresh 200 valid token=a issued=b;"
	judge(t, "P2", histories{
		"during the call":      "2-9 revoke 200 revoked; 3-4 check 410 revoked; 5-6 check 200 valid on=n2",
		"a check begun before": "2-4 revoke 200 revoked; 3-9 check 200 valid",
		"only journalled":      "2-3 revoke 202 -; 4-5 check 200 valid on=n2",
		"outcome unknown":      "2-3 revoke ? -; 4-5 check 200 valid",
		"within max-stale":     "2-3 revoke 200 revoked; 5-6 check 200 valid stale=2",
		"spared by the bulk":   bulk + " except=s; 4-5 check 200 valid",
		"born during the bulk": "0-3 create 201 valid subject=u; 2-4 bulk 200 - subject=u; 5-6 check 200 valid",
		"the new token":        refreshed + "4-5 validate 200 valid token=b",
	}, histories{
		"after 200":                  "2-3 revoke 200 revoked; 4-5 check 200 valid on=n2",
		"after a repeat":             "1-2 revoke ? -; 2-3 revoke 410 revoked; 4-5 check 200 valid",
		"beyond max-stale":           "2-3 revoke 200 revoked; 6-7 check 200 valid stale=2",
		"async activity":             "2-3 revoke 200 revoked; 4-5 touch-later 202 valid",
		"after a bulk":               bulk + "; 4-5 check 200 valid",
		"after a ticket":             "0-1 create 201 valid subject=u; 2-3 redeem 200 - subject=u; 4-5 check 200 valid",
		"after theft":                "2-3 reuse 401 replaced; 4-5 validate 200 valid",
		"after a token's revocation": "2-3 revoke-token 200 revoked; 4-5 validate 200 valid",
		"a token from before a bind": "2-3 bind 200 valid token=a issued=b; 4-5 validate 200 valid token=a",
		"a replaced token":           refreshed + "4-5 validate 200 valid token=a",
	})
}

func TestP3(t *testing.T) {
	judge(t, "P3", histories{
		"during the call":            "0-5 create 201 valid; 1-2 check 200 valid; 3-4 check 404 absent",
		"a token from before a bind": created + "2-5 bind 200 valid token=a; 3-4 validate 200 absent token=a",
		"with max-stale":             created + "2-3 check 404 absent stale=2",
	}, histories{
		"a check":            created + "2-3 check 404 absent",
		"a bind that failed": created + "2-3 bind ! - token=a; 4-5 validate 200 absent token=a",
		"a revoke":           created + "2-3 revoke 404 absent",
	})
}

func TestP4(t *testing.T) {
	judge(t, "P4", histories{
		"overlapping":    "5-7 check 410 expired; 6-8 check 200 valid",
		"at its Expires": "0-1 check 200 valid expires=5; 4-5 check 410 expired; record expired at=5",
		"revoked early":  "0-1 check 200 valid expires=5; 2-3 check 410 revoked",
	}, histories{
		"valid again":           "5-6 check 410 expired; 7-8 check 200 valid on=n2",
		"revived by activity":   "5-6 check 410 expired; 5-7 touch 200 valid expires=9",
		"before its Expires":    "0-1 check 200 valid expires=5; 2-3 check 410 expired",
		"early by the record":   "0-1 check 200 valid expires=5; record expired at=4",
		"revoked, then expired": "2-3 revoke 200 revoked; 5-6 check 410 expired",
		"expired, then revoked": "5-6 check 410 expired; record revoked",
	})
}

func TestP5(t *testing.T) {
	judge(t, "P5", histories{
		"a lost answer":          "0-1 create ? -; 2-3 create 412 valid; record valid",
		"a journalled first":     created + "2-3 revoke 202 - mark=a; 8-9 revoke 410 revoked mark=b; record revoked mark=a",
		"the limit ran out":      "1-9 fault deposed=n2; 2-7 touch ! - status=503",
		"the deposed node":       "1-9 fault deposed=n1; 2-3 touch ! - status=503",
		"OAuth's way to say 202": "1-9 fault deposed=n2; 2-3 revoke-token ? - status=503 route=oauth",
		"a worse fault":          "1-9 fault; 2-3 touch ! - status=503",
	}, histories{
		"created twice":          created + "2-3 put 201 valid",
		"revoked twice":          created + "2-3 revoke 200 revoked; 2-3 revoke 200 revoked",
		"a create met itself":    "0-1 create 412 valid; record valid",
		"a revoke met itself":    created + "2-3 revoke 410 revoked mark=a; record revoked mark=a",
		"not done, yet done":     created + "2-3 revoke ! - mark=a; record revoked mark=a",
		"a 503 that was no 202":  "1-9 fault deposed=n2; 2-3 revoke-token ? - status=503 route=oauth; record valid",
		"an error, and not time": "1-9 fault deposed=n2; 2-3 touch ! - status=503",
	})
}

func TestP6(t *testing.T) {
	const revoked = created + "2-3 revoke 200 revoked; record revoked; 1 message a a;"
	judge(t, "P6", histories{
		"repeated":             revoked + "4 message a b id=s; 5 message a c id=s complete=5",
		"a gap at a restore":   revoked + "5-6 fault epoch=y; 7 message b c id=s",
		"complete before":      revoked + "4 message a a complete=2; 5 message a b id=s",
		"it no longer matters": created + "2-3 revoke 200 revoked; record revoked until=5; 9 message a b complete=9",
	}, histories{
		"skipped":               revoked + "4 message a b",
		"a gap":                 revoked + "4 message b c id=s",
		"a gap after a restore": revoked + "5-6 fault epoch=y; 7 message b c id=s; 8 message d e",
		"lost in a restore":     revoked + "5-6 fault epoch=y; 7 message b c",
		"complete too soon":     revoked + "5 message a a complete=4; 6 message a b id=s",
		"never revoked":         created + "record valid; 4 message a b id=s",
	})
}

func TestP7(t *testing.T) {
	judge(t, "P7", histories{
		"within the bound":     "2-3 revoke 200 revoked; 5-6 admit - valid stale=2",
		"unable to tell":       "2-3 revoke 200 revoked; 8-9 admit ! - stale=2",
		"a lease after commit": "2-3 revoke ? -; 3 message a b id=s; 7-8 admit - valid stale=2",
	}, histories{
		"after the answer": "2-3 revoke 200 revoked; 6-7 admit - valid stale=2",
		"after the commit": "2-3 revoke ? -; 3 message a b id=s; 8-9 admit - valid stale=2",
		"after expiry":     "2-3 check 410 expired; 6-7 admit - valid stale=2",
	})
}

func TestP8(t *testing.T) {
	judge(t, "P8", histories{
		"on time": "0-1 create 201 valid life=10 date=1 expires=10; 10-11 check 200 valid date=10 expires=10; 11-12 check 410 expired",
	}, histories{
		"early":        "0-1 create 201 valid life=3600; 5-6 check 410 expired",
		"late":         "20-21 check 200 valid expires=10",
		"clock ahead":  "5-6 check 200 valid date=3600 expires=7200",
		"clock behind": "50-51 check 200 valid date=40 expires=7200",
	})
}

func TestP9(t *testing.T) {
	const journalled = created + "2-20 fault; 3-4 revoke 202 -;"
	judge(t, "P9", histories{
		"elsewhere, for now": journalled + "5-6 check 200 valid on=n2; 24-25 check 200 valid on=n2; record revoked",
		"the next fault":     journalled + "22-40 fault; 41-42 check 200 valid on=n2",
		"expired meanwhile":  journalled + "record expired",
		"its disk was wiped": journalled + "21-30 fault wiped=n1; 31-32 check 200 valid; record valid",
		"not yet created":    "0-5 create 201 valid; 3-4 revoke 202 -; record valid",
	}, histories{
		"by its token":        created + "3-4 revoke-token 202 -; record valid",
		"valid on that node":  journalled + "5-6 check 200 valid",
		"committed too late":  journalled + "26-27 check 200 valid on=n2",
		"never committed":     journalled + "record valid",
		"wiped long after":    journalled + "40-50 fault wiped=n1; record valid",
		"another disk's wipe": journalled + "21-30 fault wiped=n2; record valid",
	})
}

func TestP11(t *testing.T) {
	const fault = "0-99 fault;"
	judge(t, "P11", histories{
		"served in time":       fault + "0-29 majority n1:5 n2:29",
		"behind a backlog":     fault + "0-40 majority n1:5 n2:40 backlog=10; 20-21 create 201 valid",
		"one side of a bridge": fault + "0-31 majority n1:5 n2:5 n3 needed=2",
		"served all along":     fault + "0-70 majority n1:25; 49-50 create 201 valid",
		"no majority was well": "0-99 fault",
	}, histories{
		"only once it was healed": fault + "0-31 majority n1:5 n2; 32-33 create 201 valid on=n2",
		"too late":                fault + "0-35 majority n1:5 n2:35",
		"too few at a bridge":     fault + "0-31 majority n1:5 n2 n3 needed=2",
		"served, then stuck":      fault + "0-70 majority n1:5; 29-30 create 201 valid; 49-50 create ! - status=503; 49-50 create 201 valid on=n2",
	})
}

func TestLogouts(t *testing.T) {
	const alone = created + "2-20 fault; 3-4 logout 200 -;"
	judge(t, "logouts", histories{
		"elsewhere, for now": alone + "5-6 validate 200 valid on=n2; 7-8 validate 200 refused; record revoked",
		"the node was down":  "2-20 fault alone=n1; 3-4 logout ! -",
		"not answered":       created + "3-4 logout ? - status=503; 30-31 check 200 valid; record valid",
	}, histories{
		"valid on that node": alone + "5-6 validate 200 valid",
		"not fenced":         created + "3-4 logout 200 -; 5-6 validate 200 valid on=n2; record revoked",
		"valid long after":   alone + "26-27 validate 200 valid on=n2",
		"lost":               alone + "record valid",
		"turned away":        "2-20 fault alone=n1; 3-4 logout ? - status=503",
		"a lost event":       created + "3-4 logout 202 -; record valid",
	})
}

func TestRetries(t *testing.T) {
	const refused = "0-1 issue 201 valid issued=a; 2-7 refresh ? - status=503 token=a;"
	judge(t, "retries", histories{
		"it succeeds":         refused + "20-21 refresh 200 valid token=a issued=b",
		"then it is too late": refused + "20-21 refresh 200 valid token=a issued=b; 22-23 refresh 401 replaced token=a",
		"revoked meanwhile":   refused + "8-9 logout 200 -; 20-21 refresh 410 revoked token=a",
		"it lost a race":      refused + "20-21 refresh 401 replaced token=a; 20-22 refresh 200 valid token=a issued=b",
		"a lost connection":   refused + "8-9 refresh ? - token=a; 20-21 refresh 401 replaced token=a",
	}, histories{
		"taken for a race":    refused + "20-21 refresh 401 replaced token=a",
		"taken for theft":     refused + "20-21 refresh 410 revoked token=a",
		"after more failures": refused + "8-9 refresh ! - token=a; 10-15 refresh ? - status=503 token=a; 20-21 refresh 400 refused token=a",
		"a bind":              "2-7 bind ? - status=503 token=a; 20-21 bind 404 absent token=a",
	})
}

func TestRolling(t *testing.T) {
	const rolling = "1-9 fault rolling=y;"
	judge(t, "rolling", histories{
		"a definite no": rolling + "2-3 check 410 revoked",
		"after it":      rolling + "10-11 touch ! - status=503",
		"another fault": "1-9 fault; 2-3 touch ! - status=503",
	}, histories{
		"a 503":                rolling + "2-3 check ! - status=503",
		"a refused connection": rolling + "2-3 check ! -",
		"a write that hangs":   rolling + "2-9 touch ? -",
		"a read that hangs":    rolling + "2-9 check ! -",
		"a journalled logout":  rolling + "2-3 revoke 202 -",
	})
}

func TestContract(t *testing.T) {
	judge(t, "contract", histories{
		"cannot tell": "2-3 check ! - status=503",
	}, histories{
		"a good API token refused": "1-5 fault; 2-3 check ! - status=401 odd=y",
		"a server error":           "2-3 check ! - status=500 odd=y",
	})
}

func TestCauses(t *testing.T) {
	judge(t, "causes", histories{
		"a lost answer":  "0-1 create ? -; 2-3 check 200 valid; 4-5 revoke ? -; 6-7 check 410 revoked",
		"a late refresh": created + "2-3 refresh ? -; record revoked",
	}, histories{
		"a refused create":      "0-1 create ! -; 2-3 check 200 valid",
		"before the revocation": created + "2-3 check 410 revoked; 4-5 revoke 200 revoked",
		"a race logs out":       created + "2-3 refresh 200 valid; 2-3 refresh 401 replaced; record revoked",
		"the spared session":    "0-1 create 201 valid subject=u; 2-3 bulk 200 - subject=u except=s; record revoked",
	})
}

func TestRefresh(t *testing.T) {
	const won = "2-3 refresh 200 valid token=a issued=b mark=x;"
	judge(t, "refresh", histories{
		"a replay":                 won + "4-5 refresh 200 valid token=a issued=b mark=x",
		"the winner's node failed": won + "3-9 fault; 8-9 refresh 200 valid token=a issued=b mark=y",
		"refused once logged out":  won + "4-5 logout 200 -; 6-7 validate 200 refused token=b",
		"replaced by a loss":       won + "4-5 refresh ? - token=b; 6-7 validate 200 replaced token=b",
	}, histories{
		"two winners":                    won + "2-3 refresh 200 valid token=a issued=c mark=y",
		"a different replay":             won + "4-5 refresh 200 valid token=a issued=c mark=x",
		"successor refused":              won + "4-5 validate 200 replaced token=b",
		"a loser is given the successor": won + "4-5 refresh 200 valid token=a issued=b mark=y",
		"shared in a harmless fault":     won + "3-9 fault harmless=y; 8-9 refresh 200 valid token=a issued=b mark=y",
		"two successors in a fault":      won + "3-9 fault; 8-9 refresh 200 valid token=a issued=c mark=y",
		"two binds":                      "2-3 bind 200 valid token=a issued=b; 2-3 bind 200 valid token=a issued=c",
		"a gateway turns a user away":    won + "4-5 validate 401 refused token=b",
		"theft succeeds":                 "2-3 reuse 200 valid",
	})
}

func TestTickets(t *testing.T) {
	judge(t, "tickets", histories{
		"one winner":    "0-3 redeem 200 - token=a; 1-2 redeem 410 - token=a; 0-1 redeem 200 - token=b",
		"a lost answer": "0-1 redeem ? - token=a; 2-3 redeem 410 - token=a",
	}, histories{
		"twice": "0-1 redeem 200 - token=a; 0-1 redeem 200 - token=a",
		"never": "0-1 redeem ! - token=a; 2-3 redeem 410 - token=a",
	})
}

func TestCaps(t *testing.T) {
	const two = "0-1 create 201 valid id=a subject=u cap=1 evicts=y; 2-5 create 201 valid id=b subject=u cap=1 evicts=y;"
	judge(t, "caps", histories{
		"while evicting":    two + "4-6 check 200 valid id=a; 6-7 check 200 valid id=b; record revoked id=a; record valid id=b",
		"denied at the cap": "0-1 create ? - id=a subject=u cap=1; 2-3 create 409 - id=b subject=u cap=1",
	}, histories{
		"over the cap":     two + "6-7 check 200 valid id=a; 6-7 check 200 valid id=b",
		"over it for good": two + "record valid id=a; record valid id=b",
		"both evicted":     two + "record revoked id=a; record revoked id=b",
		"denied below it":  "0-1 create 409 - subject=u cap=1",
	})
}

func TestBulkCounts(t *testing.T) {
	const revoked = "0-1 create 201 valid subject=u; record revoked mark=m;"
	judge(t, "bulk", histories{
		"right":    revoked + "2-3 bulk 200 - subject=u mark=m count=1",
		"a repeat": revoked + "1-2 bulk ? - subject=u mark=m; 2-3 bulk 200 - subject=u mark=m count=0",
	}, histories{
		"wrong": revoked + "2-3 bulk 200 - subject=u mark=m count=0",
	})
}

func TestLinearizable(t *testing.T) {
	const issued = "0-1 issue 201 valid issued=a;"
	const twice = issued + "2-3 refresh 200 valid token=a issued=b mark=x; 4-5 refresh 200 valid token=b issued=c mark=y;"
	judge(t, "linearizable", histories{
		"either order":           created + "2-5 revoke 200 revoked; 3-6 touch 200 valid",
		"unknown lands late":     created + "2-3 revoke ? -; 4-5 touch 200 valid; 6-7 revoke 410 revoked",
		"a journal answers":      created + "2-3 revoke 202 -; 4-5 touch 410 revoked; 6-7 touch 200 valid on=n2",
		"checks are not writes":  created + "2-9 revoke 200 revoked; 3-4 check 410 revoked; 5-6 touch 200 valid",
		"a replayed refresh":     issued + "2-3 refresh ? - token=a mark=x; 4-5 refresh 401 replaced token=a mark=y; 6-7 refresh 200 valid token=a issued=b mark=x; 8-9 refresh 200 valid token=b issued=c",
		"a retry without a key":  issued + "2-3 refresh ? - token=a; 4-5 refresh 200 valid token=a issued=b; 6-7 refresh 200 valid token=b issued=c",
		"a login":                issued + "2-3 bind 200 valid token=a issued=b; 4-5 bind 404 absent token=a; 6-7 logout 200 -; 8-9 refresh 400 refused token=b",
		"revoked again by token": issued + "2-3 revoke-token 200 revoked token=a; 4-5 revoke-token 200 revoked token=a",
		"theft":                  twice + "6-7 reuse 401 replaced token=a; 8-9 revoke 410 revoked",
	}, histories{
		"resurrected":                 created + "2-3 revoke 200 revoked; 4-5 put 201 valid",
		"failed, yet done":            created + "2-3 revoke ! -; 4-5 revoke 410 revoked",
		"a premature 410":             created + "2-3 revoke 202 -; 4-5 revoke 410 revoked; 6-7 touch 200 valid on=n2",
		"revoked on expiry":           created + "2-3 touch 410 expired; 4-5 revoke 200 revoked",
		"a grant refused for nothing": issued + "2-3 refresh 400 refused token=a",
		"bound after its revocation":  issued + "2-3 revoke-token 200 revoked token=a; 4-5 bind 200 valid token=a issued=b",
		"its own key refused":         issued + "2-3 refresh 200 valid token=a issued=b mark=x; 4-5 refresh 401 replaced token=a mark=x",
		"nobody wins":                 issued + "2-3 refresh 401 replaced token=a mark=x",
		"theft unpunished":            twice + "6-7 reuse 401 replaced token=a; 8-9 revoke 200 revoked",
	})
}

func TestAnIllegalHistoryIsShrunk(t *testing.T) {
	run := parse(t, created+"2-3 touch 200 valid; 4-5 put 200 valid; 6-7 revoke 200 revoked; 8-9 touch 410 revoked;"+
		"10-11 touch 200 valid; 12-13 revoke 410 revoked")
	ops := resultOf(t, run, "linearizable").Violations[0].Ops
	if len(ops) != 3 || ops[1].Start != seconds("6") || ops[2].Start != seconds("10") {
		t.Errorf("want the create, the revocation and the late touch; got %v", ops)
	}
}

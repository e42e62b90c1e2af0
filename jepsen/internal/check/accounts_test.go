package check

import "testing"

const (
	signedIn   = "0-1 issue 201 valid subject=u issued=t1; "
	steppedUp  = signedIn + "4-5 replace 201 revoked subject=u token=t1 issued=t2 next=n; "
	bothHalves = "record revoked mark=replaced next=n; record valid id=n replaces=s"
	phone      = "0-1 issue 201 valid subject=u id=p; "
)

func TestAReplacementIsOneStepOrNothing(t *testing.T) {
	const unknown = signedIn + "4-5 replace ? - subject=u token=t1; "
	judge(t, "replaces", map[string]string{
		"answered":          steppedUp + bothHalves,
		"unknown, and done": unknown + bothHalves,
		"unknown, and not":  unknown + "record valid",
		"a list before both": phone + steppedUp + "2-3 list 200 valid id=p shows=p,s; 6-7 replace 201 revoked id=n subject=u token=t2 next=m; " +
			"record revoked mark=replaced next=n; record revoked id=n mark=replaced replaces=s next=m; record valid id=m replaces=n",
		"one of two is seen": phone + steppedUp + "3-6 list 200 valid id=p shows=p,s; 3-6 list 200 valid id=p shows=p,n; " + bothHalves,
	}, map[string]string{
		"only the create":     unknown + "record valid; record valid id=n replaces=s",
		"only the revocation": unknown + "record revoked mark=replaced",
		"two successors":      unknown + bothHalves + "; record valid id=m replaces=s",
		"another successor":   steppedUp + "record revoked mark=replaced next=m; record valid id=m replaces=s",
		"refused, and done":   signedIn + "4-5 replace ! - subject=u token=t1; " + bothHalves,
		"both are listed":     phone + steppedUp + "3-6 list 200 valid id=p shows=p,s,n; " + bothHalves,
		"neither is listed":   phone + steppedUp + "3-6 list 200 valid id=p shows=p; " + bothHalves,
	})
}

func TestOtherCheckersKnowReplacements(t *testing.T) {
	judge(t, "P2", nil, map[string]string{
		"the old session lives on":       steppedUp + "6-7 validate 200 valid token=t1",
		"a successor escapes an erasure": steppedUp + "3-6 erase 200 - subject=u; 7-8 check 200 valid id=n",
		"a session outlives an erasure":  signedIn + "2-3 erase 200 - subject=u; 4-5 check 200 valid",
	})
	judge(t, "P3", nil, map[string]string{"the new one is missing": steppedUp + "6-7 check 404 absent id=n"})
	judge(t, "P1", nil, map[string]string{"the new one is lost": steppedUp + "record revoked"})
	judge(t, "P5", map[string]string{
		"a repeat": steppedUp + "6-7 replace 201 revoked subject=u token=t1 issued=t2 next=n; " + bothHalves,
	}, nil)
	judge(t, "refresh", nil, map[string]string{
		"a repeat gets another token": steppedUp + "6-7 replace 201 revoked subject=u token=t1 issued=t3 next=n",
		"a rival shares the session":  steppedUp + "6-7 replace 201 revoked subject=u token=t1 issued=t2 next=n mark=other",
	})
	judge(t, "linearizable", map[string]string{
		"a retry after a lost answer": signedIn + "2-3 replace ? - token=t1; 4-5 replace 201 revoked token=t1 next=n",
		"too late":                    signedIn + "2-3 revoke 200 revoked; 4-5 replace 410 revoked token=t1",
	}, map[string]string{
		"after a revocation":   signedIn + "2-3 revoke 200 revoked; 4-5 replace 201 revoked token=t1 next=n",
		"beside a revocation":  signedIn + "2-5 revoke 200 revoked; 3-4 replace 201 revoked token=t1 next=n",
		"refused for no cause": signedIn + "4-5 replace 410 revoked token=t1",
	})
	const unavailable = signedIn + "2-3 replace ? - status=503 token=t1; "
	judge(t, "retries", map[string]string{
		"served":            unavailable + "4-5 replace 201 revoked token=t1 next=n",
		"revoked meanwhile": unavailable + "3-4 revoke 200 revoked; 4-5 replace 410 revoked token=t1",
	}, map[string]string{"refused": unavailable + "4-5 replace 410 revoked token=t1"})
}

func TestRecordsShowTheirUserUntilErased(t *testing.T) {
	const bound = "0-1 issue 201 valid; 2-3 bind 200 valid subject=u era=e; "
	const erased = bound + "4-5 erase 200 - subject=u; "
	judge(t, "identity", map[string]string{
		"bound":                    bound + "4-5 inspect 200 valid shows=u era=e; record valid subject=u era=e",
		"erased":                   erased + "6-7 inspect 200 revoked; record revoked",
		"either during an erasure": bound + "4-9 erase 200 - subject=u; 5-6 inspect 200 revoked; 7-8 inspect 200 valid shows=u era=e",
		"a login that came later":  erased + "3-4 issue ? - subject=u id=x; record valid id=lost subject=u",
	}, map[string]string{
		"no era":                  bound + "4-5 inspect 200 valid shows=u",
		"no era in the audit":     bound + "record valid subject=u",
		"no subject":              bound + "4-5 inspect 200 valid era=e",
		"a node shows the user":   erased + "6-7 inspect 200 revoked shows=u",
		"a node shows the era":    erased + "6-7 inspect 200 revoked era=e",
		"the audit shows it":      erased + "record revoked subject=u",
		"an unanswered successor": erased + "4-4 replace ? - subject=u; record valid id=lost subject=u",
	})
	const raced = signedIn + "2-3 replace ? - subject=u; record revoked mark=replaced next=n; record revoked id=n mark=m; "
	judge(t, "bulk", map[string]string{"an unanswered successor counts": raced + "2-3 erase 200 - subject=u mark=m count=1"},
		map[string]string{"a wrong count": raced + "2-3 erase 200 - subject=u mark=m count=2"})
}

func TestAUsersListIsExact(t *testing.T) {
	judge(t, "lists", map[string]string{
		"all":                      phone + signedIn + "2-3 list 200 valid id=p shows=p,s",
		"either during a logout":   phone + signedIn + "2-9 revoke 200 revoked; 3-4 list 200 valid id=p shows=p; 5-6 list 200 valid id=p shows=p,s",
		"one whose answer is lost": phone + "2-3 list 200 valid id=p shows=p,lost",
	}, map[string]string{
		"one is missing": phone + signedIn + "2-3 list 200 valid id=p shows=p",
		"one is revoked": phone + signedIn + "2-3 revoke 200 revoked; 4-5 list 200 valid id=p shows=p,s",
		"another user's": phone + "0-1 issue 201 valid subject=v; 2-3 list 200 valid id=p shows=p,s",
	})
}

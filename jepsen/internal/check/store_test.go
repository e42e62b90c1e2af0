package check

import "testing"

const (
	wroteA  = "0-1 set 200 - do=set:a; "
	linkedA = "0-0 issue 201 valid subject=u; 0-1 set 200 - do=set:a link=s; "
	briefA  = "0-1 set 200 - do=set:a ttl=10; "
)

func TestNoReadGivesAnOlderValue(t *testing.T) {
	judge(t, "P10", map[string]string{
		"the last write":             wroteA + "2-3 set 200 - do=set:b; 4-5 get 200 - do=get:b",
		"nodes differ during it":     wroteA + "2-9 set 200 - do=set:b; 3-4 get 200 - do=get:b; 5-6 get 200 - do=get:a",
		"either of two that raced":   "0-3 set 200 - do=set:a; 1-2 set 200 - do=set:b; 4-5 get 200 - do=get:a",
		"an unknown write, late":     wroteA + "2-3 set ? - do=set:b; 4-5 set 200 - do=set:c; 6-7 get 200 - do=get:b",
		"an unknown write, never":    wroteA + "2-3 set ? - do=set:b; 6-7 get 200 - do=get:a",
		"a condition that failed":    wroteA + "2-3 set 200 - do=set-nx:b!; 4-5 get 200 - do=get:a",
		"a repeat beside a write":    wroteA + "2-3 set ? - do=set:b; 4-5 get 200 - do=get:b; 6-7 set 200 - do=set:a; 8-9 get 200 - do=get:b",
		"a miss during the first":    "0-5 set 200 - do=set:a; 1-2 get 200 - do=get!",
		"a miss after a DEL":         wroteA + "2-3 del 200 - do=del; 4-5 get 200 - do=get!",
		"a miss after an unsure DEL": wroteA + "2-3 del ? - do=del; 4-5 get 200 - do=get!",
	}, map[string]string{
		"overwritten":                wroteA + "2-3 set 200 - do=set:b; 4-5 get 200 - do=get:a",
		"after an answered repeat":   wroteA + "2-3 set ? - do=set:b; 4-5 set 200 - do=set:b; 6-7 get 200 - do=get:a",
		"deleted":                    wroteA + "2-3 del 200 - do=del; 4-5 get 200 - do=get:a",
		"an unknown write, twice":    "0-1 set ? - do=set:a; 2-3 get 200 - do=get:a; 4-5 set 200 - do=set:b; 6-7 get 200 - do=get:a",
		"a write that failed":        wroteA + "2-3 set ! - do=set:b; 4-5 get 200 - do=get:b",
		"a write not yet made":       wroteA + "2-3 get 200 - do=get:b; 4-5 set 200 - do=set:b",
		"despite its condition":      wroteA + "2-3 set 200 - do=set-nx:b!; 4-5 get 200 - do=get:b",
		"the middle of a MULTI":      "0-5 multi 200 - do=set:a,set:b; 1-2 get 200 - do=get:a",
		"a miss after the first":     wroteA + "2-3 get 200 - do=get!",
		"a miss after a later write": wroteA + "2-3 del 200 - do=del; 4-5 set 200 - do=set:b; 6-7 get 200 - do=get!",
		"EXPIRE finds a deleted key": wroteA + "2-3 del 200 - do=del; 4-5 expire 200 - do=expire",
		"EXPIRE misses a live key":   wroteA + "4-5 expire 200 - do=expire!",
	})
}

func TestExpiriesAndExtensions(t *testing.T) {
	const extended = briefA + "2-3 expire 200 - do=expire ttl=99; "
	judge(t, "P10", map[string]string{
		"expired in time":                    briefA + "9-10 get 200 - do=get:a; 11-12 get 200 - do=get!",
		"extended":                           extended + "50-51 get 200 - do=get:a",
		"an extension lost in a fault":       extended + "4-6 fault; 20-21 get 200 - do=get!",
		"the sooner of two extensions wins":  briefA + "2-2 expire 200 - do=expire ttl=20; 3-4 expire 200 - do=expire ttl=99 on=n2; 30-31 get 200 - do=get!",
		"or is lost in a fault":              extended + "4-4 expire 200 - do=expire ttl=20 on=n2; 5-6 fault; 50-51 get 200 - do=get:a",
		"a shortening of unknown outcome":    wroteA + "2-3 expire ? - do=expire ttl=1; 10-11 get 200 - do=get!; 12-13 get 200 - do=get:a",
		"written again after it has expired": briefA + "20-21 get 200 - do=get!; 22-23 set 200 - do=set:a ttl=10; 24-25 get 200 - do=get:a",
	}, map[string]string{
		"past its expiry":                     briefA + "13-14 get 200 - do=get:a",
		"past a shortened expiry":             wroteA + "2-3 expire 200 - do=expire ttl=1; 2-9 fault; 6-7 get 200 - do=get:a",
		"past one shortened by a repeat":      wroteA + "2-3 set 200 - do=set:a ttl=1; 6-7 get 200 - do=get:a",
		"an extension undoes a shortening":    extended + "4-4 expire 200 - do=expire ttl=1; 4-9 fault; 20-21 get 200 - do=get:a",
		"an extension outlives a later value": extended + "4-5 set 200 - do=set:b ttl=9; 4-9 fault; 20-21 get 200 - do=get:b",
		"an extension revives a deleted key":  extended + "4-5 del 200 - do=del; 6-7 get 200 - do=get:a",
		"an extension revives an expired key": extended + "4-6 fault; 20-21 get 200 - do=get!; 22-23 get 200 - do=get:a",
		"the later of two extensions wins":    extended + "4-4 expire 200 - do=expire ttl=20 on=n2; 50-51 get 200 - do=get:a",
		"a miss before the committed expiry":  extended + "4-6 fault; 7-8 get 200 - do=get!",
		"an extension lost for no reason":     extended + "20-21 get 200 - do=get!",
		"the expiry of an earlier value":      briefA + "2-3 set 200 - do=set:b; 4-6 fault; 20-21 get 200 - do=get!",
	})
}

func TestLinksAndMarks(t *testing.T) {
	const loggedOut = linkedA + "2-3 revoke-token 200 revoked route=redis; "
	const deleted = linkedA + "2-3 del 200 - do=del; "
	judge(t, "P10", map[string]string{
		"gone with its session":      loggedOut + "4-5 set 200 - do=set:b link=s; 6-7 get 200 - do=get!",
		"either during a logout":     linkedA + "2-9 revoke 200 revoked; 3-4 get 200 - do=get!; 5-6 get 200 - do=get:a",
		"after a journalled logout":  linkedA + "2-3 revoke 202 -; 4-5 get 200 - do=get:a on=n2",
		"spared by LOGOUTALL":        linkedA + "2-3 bulk 200 - subject=u except=s; 4-5 get 200 - do=get:a",
		"a marked write is dropped":  deleted + "4-5 set 200 - do=set:b link=s; 6-7 get 200 - do=get!",
		"and leaves another value":   deleted + "4-5 set 200 - do=set:c link=t; 6-7 set 200 - do=set:b link=s; 8-9 get 200 - do=get:c",
		"a DEL before the first SET": "0-1 del 200 - do=del!; 2-3 set 200 - do=set:a link=s; 4-5 get 200 - do=get:a",
	}, map[string]string{
		"after LOGOUT":                    loggedOut + "4-5 get 200 - do=get:a",
		"after LOGOUTALL":                 linkedA + "2-3 bulk 200 - subject=u route=redis; 4-5 get 200 - do=get:a",
		"after an erasure":                linkedA + "2-3 erase 200 - subject=u; 4-5 get 200 - do=get:a",
		"a slow write undoes a logout":    loggedOut + "4-5 set 200 - do=set:b link=s; 6-7 get 200 - do=get:b",
		"a slow write undoes a DEL":       deleted + "4-5 set 200 - do=set:b link=s; 6-7 get 200 - do=get:b",
		"or the removal of its link":      linkedA + "2-3 set 200 - do=set:c; 4-5 set 200 - do=set:a link=s; 6-7 get 200 - do=get:a",
		"a new link is locked out":        deleted + "4-5 set 200 - do=set:c link=t; 6-7 get 200 - do=get!",
		"a dropped write deletes":         loggedOut + "4-5 set 200 - do=set:c link=t; 6-7 set 200 - do=set:b link=s; 8-9 get 200 - do=get!",
		"gone while its session lives":    linkedA + "2-3 get 200 - do=get!",
		"gone though LOGOUTALL spared it": linkedA + "2-3 bulk 200 - subject=u except=s; 4-5 get 200 - do=get!",
		"a live link's write is dropped":  linkedA + "2-3 set 200 - do=set:b link=s; 4-5 get 200 - do=get:a",
	})
}

func TestAKeysWritesAreLinearizable(t *testing.T) {
	judge(t, "keys", map[string]string{
		"one NX wins":              "0-3 set 200 - do=set-nx:a!; 1-2 set 200 - do=set-nx:b",
		"an unknown write applies": "0-1 set ? - do=set:a; 2-3 del 200 - do=del!; 4-5 multi 200 - do=get:a,del",
		"or does not":              "0-1 set ? - do=set:a; 2-3 set 200 - do=set-xx:b!",
		"a MULTI sees its own":     "0-1 multi 200 - do=set:a,get:a,set-xx:b; 2-3 multi 200 - do=get:b,del",
		"a logout removes a value": linkedA + "2-3 revoke 200 revoked; 4-5 set 200 - do=set:b link=s; 6-7 del 200 - do=del!",
		"a mark drops a write":     linkedA + "2-3 del 200 - do=del; 4-5 set 200 - do=set:b link=s; 6-7 del 200 - do=del!",
		"a value has expired":      briefA + "20-21 del 200 - do=del!",
	}, map[string]string{
		"two NX win":                  "0-3 set 200 - do=set-nx:a; 1-2 set 200 - do=set-nx:b",
		"XX on nothing":               "0-1 set 200 - do=set-xx:a",
		"deleted twice":               wroteA + "2-5 del 200 - do=del; 3-4 del 200 - do=del",
		"a lost write":                wroteA + "2-3 del 200 - do=del!",
		"a lost update":               wroteA + "2-5 multi 200 - do=get:a,set:b; 3-4 multi 200 - do=get:a,set:c",
		"half a MULTI":                "0-1 multi ? - do=set:a,set-xx:b; 2-3 multi 200 - do=get:a,del",
		"an unknown write, twice":     "0-1 set ? - do=set:a; 2-3 del 200 - do=del; 4-5 del 200 - do=del",
		"a failed write applies":      "0-1 set ! - do=set:a; 2-3 del 200 - do=del",
		"a value outlives its logout": linkedA + "2-3 revoke 200 revoked; 6-7 del 200 - do=del",
		"a marked write is stored":    linkedA + "2-3 del 200 - do=del; 4-5 set 200 - do=set:b link=s; 6-7 del 200 - do=del",
	})
}

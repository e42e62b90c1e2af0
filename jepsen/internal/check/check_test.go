package check

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

const began = history.Stamp(1e12)

// parse builds a run from lines of "START-END KIND STATUS SAYS key=value...",
// in seconds. A STATUS of ? is unknown and one of ! is failed; SAYS may be -.
// The session is s on node n1 unless a line says otherwise.
//
// "record STATE" adds to the audit, "AT message AFTER CURSOR" is a
// delivery, and "START-END fault" is a fault. "START-END majority NODE:SERVED..."
// is a well majority of the last fault. Lines end with semicolons.
// parseSteps reads a command of the store.
func parse(t *testing.T, script string) *history.Run {
	t.Helper()
	run := &history.Run{Began: time.UnixMilli(int64(began)), Lease: 2 * time.Second, Recovery: time.Minute}
	for line := range strings.SplitSeq(script, ";") {
		words, set := []string{}, map[string]string{}
		for _, word := range strings.Fields(line) {
			if key, value, ok := strings.Cut(word, "="); ok {
				set[key] = value
			} else {
				words = append(words, word)
			}
		}
		id := cmp.Or(set["id"], "s")
		if words[0] == "record" {
			run.Audit = cmp.Or(run.Audit, &history.Audit{Start: time.Hour, Records: map[string]history.Record{}})
			if words[1] != "none" {
				run.Audit.Records[id] = history.Record{
					State: history.State(words[1]), Reason: set["mark"], LastActivity: stamp(set["activity"]),
					Subject: set["subject"], Era: set["era"], Replaces: set["replaces"], ReplacedBy: set["next"],
					ExpiredAt: stamp(set["at"]), MandatoryExpiry: stamp(cmp.Or(set["until"], "9999")),
				}
			}
			continue
		}
		from, to, _ := strings.Cut(words[0], "-")
		switch words[1] {
		case "fault":
			run.Faults = append(run.Faults, history.Fault{
				Start: seconds(from), Healed: seconds(to), Recovered: seconds(to),
				Deposed: set["deposed"], Alone: set["alone"], Rolling: set["rolling"] != "", KeepsLeases: set["harmless"] != "",
				NewEpoch: set["epoch"] != "", Discarded: strings.Fields(set["wiped"]),
			})
		case "majority":
			last := &run.Faults[len(run.Faults)-1]
			last.Majorities = append(last.Majorities, parseMajority(seconds(from), seconds(to), words[2:], set))
		case "message":
			run.Subscribers = []string{"hook"}
			run.Deliveries = append(run.Deliveries, history.Delivery{
				Subscriber: "hook", At: seconds(from), After: words[2], Cursor: words[3],
				Sessions: strings.Fields(set["id"]), CompleteAsOf: stamp(set["complete"]),
			})
		default:
			run.Ops = append(run.Ops, parseOp(id, seconds(from), seconds(to), words[1:], set))
		}
	}
	return run
}

func parseMajority(from, to time.Duration, nodes []string, set map[string]string) history.WellMajority {
	m := history.WellMajority{
		From: from, To: to, Needed: cmp.Or(number(set["needed"]), len(nodes)),
		Backlog: seconds(set["backlog"]), Served: map[string]time.Duration{},
	}
	for _, word := range nodes {
		node, at, served := strings.Cut(word, ":")
		if m.Nodes = append(m.Nodes, node); served {
			m.Served[node] = seconds(at)
		}
	}
	return m
}

func parseOp(id string, start, end time.Duration, words []string, set map[string]string) history.Op {
	op := history.Op{
		Kind: history.Kind(words[0]), Start: start, End: end, Session: id, Node: cmp.Or(set["on"], "n1"),
		Outcome: cmp.Or(map[string]history.Outcome{"?": history.Unknown, "!": history.Failed}[words[1]], history.OK),
		Status:  number(cmp.Or(set["status"], words[1])), Says: history.State(strings.Trim(words[2], "-")),
		Subject: set["subject"], Except: set["except"], Mark: set["mark"], Token: set["token"], Issued: set["issued"],
		Life: seconds(set["life"]), MaxStale: seconds(set["stale"]), Cap: number(set["cap"]), Evicts: set["evicts"] != "", Count: number(set["count"]),
		Date: stamp(set["date"]), Expires: stamp(set["expires"]), LastActivity: stamp(set["activity"]), OffContract: set["odd"] != "",
		Route: history.Route(set["route"]), Era: set["era"],
	}
	switch {
	case op.Kind.Sweeps():
		op.Session = ""
	case set["do"] != "":
		op.Session, op.Key, op.Steps = "", "k", parseSteps(set, op.Outcome)
	case op.Kind == history.Inspect:
		op.Shown = &history.Shown{Subject: set["shows"], Era: set["era"]}
	case set["next"] != "":
		op.Shown = &history.Shown{Successor: set["next"]}
	case op.Kind == history.List:
		op.Shown = &history.Shown{Sessions: strings.Split(set["shows"], ",")}
	}
	return op
}

// parseSteps reads do=VERB:VALUE,... with the link and ttl of its writes. A step
// that ends in ! was not done: it missed, or its condition failed.
func parseSteps(set map[string]string, outcome history.Outcome) (steps []history.Step) {
	for word := range strings.SplitSeq(set["do"], ",") {
		word, notDone := strings.CutSuffix(word, "!")
		verb, value, _ := strings.Cut(word, ":")
		step := history.Step{Verb: history.Verb(verb), Value: value, Done: !notDone && outcome == history.OK}
		if step.Verb.Writes() {
			step.Link = set["link"]
		}
		if step.Verb.Writes() || step.Verb == history.SetExpiry {
			step.TTL = seconds(cmp.Or(set["ttl"], "7200"))
		}
		steps = append(steps, step)
	}
	return steps
}

// number reads anything that is not one as zero.
func number(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

func seconds(text string) time.Duration { return time.Duration(number(text)) * time.Second }

func stamp(text string) history.Stamp {
	if text == "" {
		return 0
	}
	return began.Add(seconds(text))
}

func resultOf(t *testing.T, run *history.Run, checker string) Result {
	t.Helper()
	verdict := Run(run)
	return verdict[slices.IndexFunc(verdict, func(r Result) bool { return r.Name == checker })]
}

// judge checks that a checker accepts every legal history and rejects every illegal one.
func judge(t *testing.T, checker string, legal, illegal map[string]string) {
	t.Helper()
	for name, script := range legal {
		if result := resultOf(t, parse(t, script), checker); result.Broken > 0 {
			t.Errorf("%s: rejected: %s", name, result.Violations[0].Text)
		}
	}
	for name, script := range illegal {
		if resultOf(t, parse(t, script), checker).Broken == 0 {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestARunMustHaveTestedSomething(t *testing.T) {
	healthy := func() *history.Run {
		run := parse(t, "0-1 create 201 valid; 2-3 fault; record valid")
		run.Faults[0].Evidence, run.MinOK, run.Calls = []string{"killed n1"}, 1, []history.Call{{Kind: history.Create}}
		run.Hashes = []history.Hash{{Node: "n1", Index: 5, Hash: "a"}, {Node: "n2", Index: 5, Hash: "a"}, {Node: "n2", Index: 9, Hash: "b"}, {Node: "n1", Index: 9, Hash: "c", Cluster: 2}}
		return run
	}
	if broken := Run(healthy()).Broken(); broken != nil {
		t.Fatalf("a healthy run broke %v", broken)
	}
	for _, c := range []struct {
		checker string
		spoil   func(*history.Run)
	}{
		{"hashes", func(r *history.Run) { r.Hashes[1].Hash = "c" }},
		{"hashes", func(r *history.Run) { r.Hashes = r.Hashes[1:] }},
		{"hashes", func(r *history.Run) { r.Hashes[1].Cluster = 1 }},
		{"hashes", func(r *history.Run) { r.Hashes[2].Released = true }},
		{"hashes", func(r *history.Run) { r.Faults[0].Name = "upgrade" }},
		{"logs", func(r *history.Run) { r.Incidents = []history.Incident{{Text: "panic"}} }},
		{"faults", func(r *history.Run) { r.Faults[0].Evidence = nil }},
		{"faults", func(r *history.Run) { r.Faults[0].Error = "0 packets dropped" }},
		{"recovery", func(r *history.Run) { r.Faults[0].Recovered = 0 }},
		{"recovery", func(r *history.Run) { r.Faults[0].Recovered = time.Hour }},
		{"progress", func(r *history.Run) { r.MinOK = 2 }},
		{"progress", func(r *history.Run) { r.Calls[0].Kind = history.Bulk }},
		{"progress", func(r *history.Run) { r.Calls[0].Route = history.OAuth }},
		{"progress", func(r *history.Run) { r.Audit = nil }},
		{"progress", func(r *history.Run) { r.Aborted = "a subscriber did not catch up" }},
		{"contract", func(r *history.Run) { r.Ops[0].OffContract = true }},
	} {
		run := healthy()
		c.spoil(run)
		if broken := Run(run).Broken(); !slices.Equal(broken, []string{c.checker}) {
			t.Errorf("broke %v, want %s", broken, c.checker)
		}
	}
}

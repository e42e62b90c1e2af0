// Package report presents a run and its verdict, on a terminal and as one HTML page.
package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/check"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

//go:embed page.html
var page string

// Text prints the verdict, with each checker's smallest offending history.
func Text(w io.Writer, run *history.Run, verdict check.Verdict) {
	for _, result := range verdict {
		status := "ok"
		if result.Broken > 0 {
			status = fmt.Sprint("BROKEN ", result.Broken)
		}
		fmt.Fprintf(w, "%-12s %9d checked  %s\n", result.Name, result.Checked, status)
		for _, violation := range result.Violations[:min(1, len(result.Violations))] {
			fmt.Fprintf(w, "    %s\n", violation.Text)
			for _, op := range violation.Ops {
				fmt.Fprintf(w, "    %s\n", &op)
			}
		}
	}
	if len(run.LeftOut) > 0 {
		fmt.Fprintln(w, "left out:", strings.Join(run.LeftOut, ", "))
	}
	total, _ := tally(run.Ops)
	fmt.Fprintf(w, "seed %d on %s: %d operations (%d ok, %d failed, %d unknown) and %d faults of %d kinds in %v\n",
		run.Seed, run.LogStore, len(run.Ops), total.OK, total.Failed, total.Unknown, len(run.Faults), len(run.FaultKinds()), run.Length.Round(time.Second))
}

// HTML writes a page that needs no other file.
func HTML(w io.Writer, run *history.Run, verdict check.Verdict) error {
	layout, err := template.New("page").Funcs(template.FuncMap{
		"join":    strings.Join,
		"count":   withCommas,
		"seconds": func(d time.Duration) string { return fmt.Sprintf("%.1f s", d.Seconds()) },
		"millis":  func(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) },
		"since":   func(from, to time.Duration) time.Duration { return to - from },
		"line":    func(op history.Op) string { return op.String() },
	}).Parse(page)
	if err != nil {
		return err
	}
	total, kinds := tally(run.Ops)
	return layout.Execute(w, struct {
		*history.Run
		Verdict  check.Verdict
		Total    counts
		ByKind   []counts
		Timeline timeline
	}{run, verdict, total, kinds, draw(run, verdict)})
}

// counts sums up some operations.
type counts struct {
	Call                history.Call
	OK, Failed, Unknown int
	latencies           []time.Duration // of the definite answers
}

func (c *counts) add(op *history.Op) {
	switch op.Outcome {
	case history.OK:
		c.OK++
		c.latencies = append(c.latencies, op.End-op.Start)
	case history.Failed:
		c.Failed++
	case history.Unknown:
		c.Unknown++
	}
}

// Percentile returns the latency that this share of the definite answers kept to.
func (c counts) Percentile(percent int) time.Duration {
	if len(c.latencies) == 0 {
		return 0
	}
	slices.Sort(c.latencies)
	return c.latencies[(len(c.latencies)*percent+99)/100-1]
}

func tally(ops []history.Op) (total counts, byKind []counts) {
	calls := map[string]*counts{}
	for i := range ops {
		op := &ops[i]
		name := op.Call().String()
		if calls[name] == nil {
			calls[name] = &counts{Call: op.Call()}
		}
		calls[name].add(op)
		total.add(op)
	}
	for _, name := range slices.Sorted(maps.Keys(calls)) {
		byKind = append(byKind, *calls[name])
	}
	return total, byKind
}

func withCommas(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", withCommas(n/1000), n%1000)
}

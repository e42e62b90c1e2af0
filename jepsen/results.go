//go:build linux

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/dsm-cluster/dsm/jepsen/internal/check"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/report"
)

// The files of a run, besides a directory for each node.
const (
	historyFile = "history.jsonl.gz"
	verdictFile = "verdict.json"
	summaryFile = "summary.json"
	reportFile  = "report.html"
)

// A summary has the counts of a run, for those who would not load its history.
type summary struct {
	Outcomes map[history.Outcome]int `json:"outcomes"`
	Faults   int                     `json:"faults"`
	Kinds    []string                `json:"kinds"` // of fault
	LeftOut  []string                `json:"left_out,omitempty"`
}

func summarize(run *history.Run) summary {
	s := summary{Outcomes: map[history.Outcome]int{}, Faults: len(run.Faults), Kinds: run.FaultKinds(), LeftOut: run.LeftOut}
	for i := range run.Ops {
		s.Outcomes[run.Ops[i].Outcome]++
	}
	return s
}

func save(run *history.Run, dir string) error {
	return writeFile(filepath.Join(dir, historyFile), run.Write)
}

func load(dir string) (*history.Run, error) {
	file, err := os.Open(filepath.Join(dir, historyFile))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return history.Read(file)
}

// judge checks a run, writes its verdict and report, and returns the exit code.
func judge(run *history.Run, dir string) (int, error) {
	began := time.Now()
	verdict := check.Run(run)
	report.Text(os.Stdout, run, verdict)
	page := filepath.Join(dir, reportFile)
	fmt.Printf("checked in %v; see %s\n", time.Since(began).Round(time.Millisecond), page)
	err := errors.Join(
		writeFile(filepath.Join(dir, verdictFile), func(w io.Writer) error { return json.NewEncoder(w).Encode(verdict) }),
		writeFile(filepath.Join(dir, summaryFile), func(w io.Writer) error { return json.NewEncoder(w).Encode(summarize(run)) }),
		writeFile(page, func(w io.Writer) error { return report.HTML(w, run, verdict) }))
	return min(len(verdict.Broken()), 1), err
}

func writeFile(path string, fill func(io.Writer) error) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(fill(file), file.Close())
}

// Command bench measures DSM beside etcd and Redis on this machine, and writes a
// table and a chart. It needs Linux. docs/performance.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

// A suite measures some rows of the table, on clusters of its own.
type suite struct {
	name string
	run  func(*lab, context.Context) error
}

func suites() []suite {
	return []suite{
		{"reads", (*lab).reads},
		{"writes", (*lab).writes},
		{"distance", (*lab).distance},
		{"failover", (*lab).failover},
		{"memory", (*lab).memory},
		{"disturbance", (*lab).disturbance},
		{"overload", (*lab).overload},
		{"scale", (*lab).scale},
	}
}

type options struct {
	rows     string
	rounds   int
	duration time.Duration
	sessions int
	out      string
	dsm      string
	profile  bool
}

func main() {
	log.SetFlags(log.Ltime)
	if len(os.Args) == 4 && os.Args[1] == bareCommand {
		log.Fatal(serveBare(os.Args[2], os.Args[3]))
	}
	var names []string
	for _, s := range suites() {
		names = append(names, s.name)
	}
	var o options
	flag.StringVar(&o.rows, "rows", strings.Join(names, ","), "the groups of rows to measure")
	flag.IntVar(&o.rounds, "rounds", 3, "how often each comparison is repeated")
	flag.DurationVar(&o.duration, "duration", 2*time.Second, "the length of one measurement")
	flag.IntVar(&o.sessions, "sessions", 1_000_000, "sessions for memory and disturbance; scale goes on to ten times this")
	flag.StringVar(&o.out, "out", "results", "the directory for the table, the chart and profiles")
	flag.StringVar(&o.dsm, "dsm", "", "the dsm binary (default: build this checkout)")
	flag.BoolVar(&o.profile, "profile", false, "save CPU profiles of DSM's nodes under reads and writes, at some cost in speed")
	flag.Parse()
	for name := range strings.SplitSeq(o.rows, ",") {
		if !slices.Contains(names, name) {
			log.Fatalf("unknown rows %q: choose from %s", name, strings.Join(names, ", "))
		}
	}
	if o.rounds < 1 || o.duration <= 0 || o.sessions < 1 || flag.NArg() > 0 {
		log.Fatal("-rounds, -duration and -sessions must be above zero, and there are no arguments")
	}
	if err := run(o); err != nil {
		log.Fatal(err)
	}
}

// run writes what it has measured even if a suite fails. A missed target is a
// result, not a failure.
func run(o options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := os.MkdirAll(o.out, 0o755); err != nil {
		return err
	}
	l := &lab{options: o}
	var failures []error
	for _, s := range suites() {
		if slices.Contains(strings.Split(o.rows, ","), s.name) && ctx.Err() == nil {
			log.Printf("measuring %s", s.name)
			if err := l.runSuite(ctx, s); err != nil {
				log.Printf("%s failed: %v", s.name, err)
				failures = append(failures, fmt.Errorf("%s was not measured in full", s.name))
			}
		}
	}
	fmt.Print(l.report.markdown())
	return errors.Join(append(failures, l.report.save(o.out))...)
}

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
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"
)

// A suite measures one row of the table, or a few that belong together, on clusters of its own.
type suite struct {
	name, about string
	run         func(*lab, context.Context) error
}

// defaultSuites are those that run without -rows.
func defaultSuites() []suite {
	return []suite{
		{"get", "the store's GETs, beside Redis", (*lab).gets},
		{"pipeline", "the same, 16 at a time", (*lab).pipelinedGets},
		{"extend", "SETs that only extend the expiry", (*lab).extendingSets},
		{"change", "SETs that change the value", (*lab).changingSets},
		{"far-store", "the store with 80 ms between nodes", (*lab).farStore},
		{"value-memory", "resident memory for -size values", (*lab).valueMemory},
		{"checks", "HTTP checks, beside bare net/http, etcd and Redis", (*lab).checks},
		{"writes", "durable creates and revocations, on bolt and on wal", (*lab).writes},
		{"one-write", "one client's write, on bolt and on wal", (*lab).oneWrite},
		{"cores", "a check inside the process, on one core and on two", (*lab).cores},
		{"overload", "creates at a fixed rate, -overload times what a node takes", (*lab).overload},
		{"value-scale", "from -size values to ten times that", (*lab).valueScale},
	}
}

func allSuites() []suite {
	return append(defaultSuites(),
		suite{"reads", "token validations, asynchronous activity and batches of checks", (*lab).reads},
		suite{"activity", "durable activity", (*lab).activity},
		suite{"far-sessions", "the HTTP API with 80 ms between nodes", (*lab).farSessions},
		suite{"failover", "the pause when a leader is killed or frozen", (*lab).failover},
		suite{"unknown-ids", "checks during a flood of unknown ids", (*lab).unknownIDs},
		suite{"disturbance", "checks during mass expiry, bulk revocation and snapshots", (*lab).disturbance},
		suite{"session-memory", "resident memory for -size sessions", (*lab).sessionMemory},
		suite{"session-scale", "from -size sessions to ten times that", (*lab).sessionScale},
	)
}

func chooseSuites(rows string) (chosen []suite, err error) {
	all := allSuites()
	for name := range strings.SplitSeq(rows, ",") {
		switch i := slices.IndexFunc(all, func(s suite) bool { return s.name == name }); {
		case name == "default":
			chosen = append(chosen, defaultSuites()...)
		case name == "all":
			chosen = append(chosen, all...)
		case i < 0:
			return nil, fmt.Errorf("unknown rows %q: -h lists them", name)
		default:
			chosen = append(chosen, all[i])
		}
	}
	return chosen, nil
}

type options struct {
	rows           string
	rounds         int
	duration       time.Duration
	size           int
	shared         int
	overloadFactor float64
	leaderOnly     bool
	out            string
	dsm            string
	profile        bool
}

func main() {
	log.SetFlags(log.Ltime)
	if len(os.Args) == 4 && os.Args[1] == bareCommand {
		log.Fatal(serveBare(os.Args[2], os.Args[3]))
	}
	// Only etcd's client makes garbage, and collecting it would take etcd's CPU.
	debug.SetGCPercent(400)
	o := parseFlags()
	suites, err := chooseSuites(o.rows)
	if err == nil {
		err = run(o, suites)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func parseFlags() (o options) {
	flag.StringVar(&o.rows, "rows", "default", "the rows to measure, with commas between; or default, or all")
	flag.IntVar(&o.rounds, "rounds", 3, "how often each comparison is repeated")
	flag.DurationVar(&o.duration, "duration", 2*time.Second, "the length of one measurement")
	flag.IntVar(&o.size, "size", 1_000_000, "sessions or values for memory and disturbance; scale goes on to ten times this")
	flag.IntVar(&o.shared, "shared", 30_000, "sessions or values that the other rows pick from")
	flag.Float64Var(&o.overloadFactor, "overload", 10, "the load of the overload row, as a multiple of what a node takes")
	flag.BoolVar(&o.leaderOnly, "leader", false, "send DSM's load to its leader, in rows that spread it over three nodes")
	flag.StringVar(&o.out, "out", "results", "the directory for the table, the chart and profiles")
	flag.StringVar(&o.dsm, "dsm", "", "the dsm binary (default: build this checkout)")
	flag.BoolVar(&o.profile, "profile", false, "save profiles of DSM's nodes, at some cost in speed")
	quick := flag.Bool("quick", false, "make -rounds 2, -duration 300ms, -size 5000 and -shared 2000 the defaults, to see that the rows run")
	flag.Usage = usage
	flag.Parse()
	if *quick {
		o.rounds, o.duration, o.size, o.shared = 2, 300*time.Millisecond, 5000, 2000
		flag.Parse() // flags that were given win
	}
	if min(o.rounds, o.size, o.shared) < 1 || o.duration <= 0 || o.overloadFactor <= 0 || flag.NArg() > 0 {
		log.Fatal("-rounds, -duration, -size, -shared and -overload must be above zero, and there are no arguments")
	}
	return o
}

func usage() {
	flag.PrintDefaults()
	fmt.Fprintln(os.Stderr, "\nThe default rows:")
	for i, s := range allSuites() {
		if i == len(defaultSuites()) {
			fmt.Fprintln(os.Stderr, "The others:")
		}
		fmt.Fprintf(os.Stderr, "  %-15s %s\n", s.name, s.about)
	}
}

// run writes what it has measured even if a suite fails. A missed target is a
// result, not a failure.
func run(o options, suites []suite) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := os.MkdirAll(o.out, 0o755); err != nil {
		return err
	}
	l := &lab{options: o}
	var failures []error
	for _, s := range suites {
		if ctx.Err() != nil {
			break
		}
		log.Printf("measuring %s", s.name)
		if err := l.runSuite(ctx, s); err != nil {
			log.Printf("%s failed: %v", s.name, err)
			failures = append(failures, fmt.Errorf("%s was not measured in full", s.name))
		}
	}
	fmt.Print(l.report.markdown())
	return errors.Join(append(failures, ctx.Err(), l.report.save(o.out))...)
}

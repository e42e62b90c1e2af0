package main

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/internal/load"
)

const (
	seedingClients = 256
	mostClients    = 10_000
	mostSessions   = 100_000_000
	largestBatch   = 1000
)

// bench is one run of `dsm bench`.
type bench struct {
	plan     load.Plan
	sessions int
	batch    int
	lifetime time.Duration

	conn   *connection
	target load.Target
	names  load.Names // the ids of the sessions that the check and touch workloads share
	seeded bool
}

// A benchWorkload prepares the sessions that it needs, and may shorten the plan.
type benchWorkload struct {
	name    string
	prepare func(b *bench, ctx context.Context, plan *load.Plan) (load.Workload, error)
}

func benchWorkloads() []benchWorkload {
	shared := func(work func(load.Target, load.Names, load.Pick) load.Workload) func(*bench, context.Context, *load.Plan) (load.Workload, error) {
		return func(b *bench, ctx context.Context, _ *load.Plan) (load.Workload, error) {
			return work(b.target, b.names, load.Among(b.sessions)), b.seedShared(ctx)
		}
	}
	return []benchWorkload{
		{"check", shared(load.Target.Check)},
		{"batch", func(b *bench, ctx context.Context, _ *load.Plan) (load.Workload, error) {
			return b.target.CheckMany(b.names, load.Among(b.sessions), b.batch), b.seedShared(ctx)
		}},
		{"unknown", func(b *bench, _ context.Context, _ *load.Plan) (load.Workload, error) {
			return b.target.CheckUnknown(), nil
		}},
		{"validate", func(b *bench, ctx context.Context, _ *load.Plan) (load.Workload, error) {
			tokens := make([]string, b.sessions)
			return b.target.Validate(tokens), b.seed(ctx, b.target.Issue(load.NewNames(), tokens))
		}},
		{"create", func(b *bench, _ context.Context, _ *load.Plan) (load.Workload, error) {
			return b.target.Create(load.NewNames()), nil
		}},
		{"touch", shared(load.Target.Touch)},
		{"touch-async", shared(load.Target.TouchAsync)},
		{"revoke", func(b *bench, ctx context.Context, plan *load.Plan) (load.Workload, error) {
			names := load.NewNames()
			plan.Count = b.sessions
			return b.target.Revoke(names), b.seed(ctx, b.target.Create(names))
		}},
	}
}

func benchCommands() []*cobra.Command {
	b := &bench{plan: load.Plan{Duration: 10 * time.Second}, lifetime: time.Hour, names: load.NewNames()}
	var names []string
	for _, w := range benchWorkloads() {
		names = append(names, w.name)
	}
	cmd := &cobra.Command{
		Use:   "bench [WORKLOAD...]",
		Short: "Load a cluster, and print throughput and latency",
		Long: "Load a cluster with each workload in turn, and print throughput and latency.\n" +
			"The workloads are " + strings.Join(names, ", ") + ".\n" +
			"The default is check. revoke ends early when its sessions run out.\n\n" +
			"The sessions that it creates are real: subscribers hear of them, and their records\n" +
			"stay for the cluster's retention. Use credentials of a realm kept for the purpose.",
		Example:   "  dsm bench check create --clients 256\n  dsm bench check --rate 5000 --duration 1m",
		ValidArgs: names,
		Args: func(_ *cobra.Command, args []string) error {
			for _, arg := range args {
				if !slices.Contains(names, arg) {
					return usagef("unknown workload %q: choose from %s", arg, strings.Join(names, ", "))
				}
			}
			return b.validate()
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&b.plan.Clients, "clients", 64, "connections, spread over the URLs, each with one request at a time")
	flags.Var(durationFlag{&b.plan.Duration}, "duration", "how long each workload runs")
	flags.Float64Var(&b.plan.Rate, "rate", 0, "requests per second in all (default: as fast as they are answered)")
	flags.IntVar(&b.sessions, "sessions", 10_000, "how many sessions to create first, for workloads that need some")
	flags.IntVar(&b.batch, "batch", 100, "ids in each request of the batch workload")
	flags.Var(durationFlag{&b.lifetime}, "max-lifetime", "the lifetime of the sessions created")
	return []*cobra.Command{remote(cmd, b.run)}
}

func (b *bench) validate() error {
	switch {
	case b.plan.Clients < 1 || b.plan.Clients > mostClients:
		return usagef("--clients must be from 1 to %d", mostClients)
	case b.sessions < 1 || b.sessions > mostSessions:
		return usagef("--sessions must be from 1 to %d", mostSessions)
	case b.batch < 1 || b.batch > largestBatch:
		return usagef("--batch must be from 1 to %d", largestBatch)
	case b.plan.Rate != 0 && !(b.plan.Rate >= 0.001): // negated, so that NaN is refused too
		return usagef("--rate must be 0.001 or more")
	case b.plan.Duration <= 0 || b.lifetime <= b.plan.Duration:
		return usagef("--duration must be above zero, and below --max-lifetime")
	}
	return nil
}

func (b *bench) run(ctx context.Context, c *connection, workloads []string) error {
	if len(workloads) == 0 {
		workloads = []string{"check"}
	}
	b.conn, b.target = c, load.Target{URLs: c.urls, Lifetime: b.lifetime, Token: func(ctx context.Context) (string, error) {
		token, err := c.dsm.Token(ctx)
		if err != nil {
			return "", err
		}
		return token.AccessToken, nil
	}}
	if transport, ok := c.http.Transport.(*http.Transport); ok {
		b.target.TLS = transport.TLSClientConfig
	}
	if _, err := b.target.Token(ctx); err != nil {
		return err
	}
	var reports []benchReport
	var failure error
	rows := [][]string{{"WORKLOAD", "OK/S", "P50", "P90", "P99", "P99.9", "MAX", "OK", "REFUSED", "FAILED"}}
	for _, name := range workloads {
		r, err := b.measure(ctx, name)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		report := newBenchReport(name, r)
		reports, rows = append(reports, report), append(rows, report.row())
		if r.Failed() > 0 || r.OK.Count() == 0 {
			failure = fmt.Errorf("%s: %d of %d requests did not succeed; the first: %w", name, r.Sent-r.OK.Count(), r.Sent, r.FirstError)
		}
	}
	if err := c.table(reports, rows); err != nil {
		return err
	}
	return failure
}

func (b *bench) measure(ctx context.Context, name string) (*load.Result, error) {
	all, plan := benchWorkloads(), b.plan
	chosen := all[slices.IndexFunc(all, func(w benchWorkload) bool { return w.name == name })]
	work, err := chosen.prepare(b, ctx, &plan)
	if err != nil {
		return nil, err
	}
	defer b.conn.startProgress(func(int64) string { return "running " + name }).stop()
	r, err := load.Run(ctx, plan, work)
	if err != nil {
		return nil, err
	}
	return r, ctx.Err()
}

func (b *bench) seedShared(ctx context.Context) error {
	if b.seeded {
		return nil
	}
	b.seeded = true
	return b.seed(ctx, b.target.Create(b.names))
}

func (b *bench) seed(ctx context.Context, create load.Workload) error {
	defer b.conn.startProgress(func(int64) string { return "creating " + plural(b.sessions, "session") }).stop()
	if _, err := load.Complete(ctx, load.Plan{Clients: min(seedingClients, b.sessions), Count: b.sessions}, create); err != nil {
		return fmt.Errorf("create sessions: %w", err)
	}
	return nil
}

// benchReport has latencies in milliseconds, of the requests that succeeded.
type benchReport struct {
	Workload  string  `json:"workload"`
	Seconds   float64 `json:"seconds"`
	PerSecond float64 `json:"per_second"`
	P50       float64 `json:"p50_ms"`
	P90       float64 `json:"p90_ms"`
	P99       float64 `json:"p99_ms"`
	P999      float64 `json:"p999_ms"`
	Max       float64 `json:"max_ms"`
	OK        int     `json:"ok"`
	Refused   int     `json:"refused"`
	Failed    int     `json:"failed"`
}

func newBenchReport(workload string, r *load.Result) benchReport {
	ms := func(q float64) float64 { return float64(r.OK.Quantile(q).Microseconds()) / 1000 }
	return benchReport{
		Workload: workload, Seconds: r.Elapsed.Seconds(), PerSecond: r.PerSecond(),
		P50: ms(0.5), P90: ms(0.9), P99: ms(0.99), P999: ms(0.999), Max: ms(1),
		OK: r.OK.Count(), Refused: r.Refused.Count(), Failed: r.Failed(),
	}
}

func (r benchReport) row() []string {
	row := []string{r.Workload, fmt.Sprintf("%.0f", r.PerSecond)}
	for _, ms := range []float64{r.P50, r.P90, r.P99, r.P999, r.Max} {
		row = append(row, fmt.Sprintf("%.2fms", ms))
	}
	return append(row, strconv.Itoa(r.OK), strconv.Itoa(r.Refused), strconv.Itoa(r.Failed))
}

package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// RedisStats describe the Redis listener.
type RedisStats struct {
	Open     int
	Accepted uint64
	Dropped  map[string]uint64 // the connections that it ended, by cause
	Commands []CommandCount
}

// CommandCount is how often a command has had a result.
type CommandCount struct {
	Command, Result string
	Count           uint64
}

// RedisTimes is a histogram of the Redis listener's work.
type RedisTimes struct {
	all    *prometheus.HistogramVec
	byKind map[string]prometheus.Observer // spares each observation the vector's lock
}

// NewRedisTimes returns an empty histogram for each kind of work.
func NewRedisTimes() *RedisTimes {
	t := &RedisTimes{byKind: map[string]prometheus.Observer{}, all: prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name:    "dsm_redis_command_duration_seconds",
		Help:    "Time to carry out a Redis command, or a run of pipelined writes. Reads are sampled.",
		Buckets: append([]float64{2.5e-6}, latencyBounds()...),
	}, []string{"kind"})}
	for _, kind := range []string{"read", "write", "session"} {
		t.byKind[kind] = t.all.WithLabelValues(kind)
	}
	return t
}

// Observe records a "read", a "write" or a "session" command, with no lock or allocation.
func (t *RedisTimes) Observe(kind string, elapsed time.Duration) {
	t.byKind[kind].Observe(elapsed.Seconds())
}

// AddRedis adds the metrics of the Redis listener.
func (m *Metrics) AddRedis(stats func() RedisStats, times *RedisTimes) {
	m.registry.MustRegister(times.all, prometheus.CollectorFunc(func(samples chan<- prometheus.Metric) { scrape(samples).redis(stats()) }))
}

func (s scrape) redis(stats RedisStats) {
	s.gauge("dsm_redis_connections", "Open connections to the Redis port.", float64(stats.Open))
	s.counter("dsm_redis_connections_total", "Connections accepted on the Redis port.", float64(stats.Accepted))
	for cause, count := range stats.Dropped {
		s.counter("dsm_redis_connections_dropped_total", "Connections that the Redis listener ended.", float64(count), "cause", cause)
	}
	for _, c := range stats.Commands {
		s.counter("dsm_redis_commands_total", "Redis commands answered.", float64(c.Count), "command", c.Command, "result", c.Result)
	}
}

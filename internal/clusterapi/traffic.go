package clusterapi

import "time"

// Traffic is the checks and writes that a node has answered since it started.
// It travels between nodes as gob, so its fields keep their names and types.
type Traffic struct {
	Started        time.Time
	Uptime         time.Duration
	LatencyBounds  []float64 // seconds
	Checks, Writes Latencies
	Errors         uint64 // those answered with a 5xx
}

// Latencies is a histogram: Buckets[i] of Count requests took at most
// Traffic.LatencyBounds[i].
type Latencies struct {
	Count   uint64   `json:"count"`
	Buckets []uint64 `json:"buckets"`
}

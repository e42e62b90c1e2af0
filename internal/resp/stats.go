package resp

import (
	"strings"
	"sync/atomic"

	"github.com/dsm-cluster/dsm/internal/metrics"
)

// stripes is the number of tallies. Connections are spread over them, so that
// two cores seldom write to one counter.
const stripes = 32

// A tally counts commands by their index and result.
type tally [][resultCount]atomic.Uint64

func (t tally) add(cmd *command, r result) { t[cmd.index][r].Add(1) }

// A dropCause is why the server ended a connection.
type dropCause uint8

const (
	dropTLS dropCause = iota
	dropHTTP
	dropProtocol
	dropUnauthenticated
	dropUnfinished
	dropUnread
	dropCauseCount
)

func (d dropCause) String() string {
	return [dropCauseCount]string{"tls", "http", "protocol", "unauthenticated", "unfinished", "unread"}[d]
}

func (s *Server) drop(cause dropCause) { s.drops[cause].Add(1) }

// Stats returns the present figures. Every name in them is one of this package's.
func (s *Server) Stats() metrics.RedisStats {
	s.mu.Lock()
	stats := metrics.RedisStats{Open: len(s.open), Accepted: uint64(s.accepted), Dropped: map[string]uint64{}}
	s.mu.Unlock()
	for cause := range dropCauseCount {
		stats.Dropped[cause.String()] = s.drops[cause].Load()
	}
	for i := range s.commands {
		for r := range resultCount {
			var count uint64
			for _, t := range s.tallies {
				count += t[i][r].Load()
			}
			// An alert can see the first failure only of a series that was there before.
			if name := s.commands[i].name; count > 0 || name == "GET" || name == "SET" {
				stats.Commands = append(stats.Commands, metrics.CommandCount{Command: strings.ToLower(name), Result: r.String(), Count: count})
			}
		}
	}
	return stats
}

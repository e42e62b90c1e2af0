package server

import (
	"fmt"
	"time"

	"github.com/dsm-cluster/dsm/internal/fair"
	"github.com/dsm-cluster/dsm/internal/memory"
)

const (
	minClientConns, maxClientConns = 256, 1 << 16
	// connMemory is about what an open connection takes: its goroutines, its
	// buffers and those of TLS.
	connMemory = 32 << 10
	// Requests and answers that are under way get a quarter of the memory for
	// clients, within these bounds, and connections the rest.
	minRequestMemory, maxRequestMemory = 8 << 20, 64 << 20
	// A head of many short fields takes twelve times its size as a map. The HTTP
	// server refuses one that goes 4 KiB past its limit of 64.
	headCost, maxHead = 12, 68 << 10

	crowdingNotice = time.Minute
)

// clientLimits bounds clients' connections on a node with that ceiling.
func clientLimits(ceiling memory.Ceiling) fair.ConnLimits {
	share := ceiling.Requests()
	bytes := min(max(share/4, minRequestMemory), maxRequestMemory)
	conns := min(max((share-min(share, bytes))/connMemory, minClientConns), maxClientConns)
	return fair.ConnLimits{
		Conns:    min(fair.ProcessDescriptors().Clients, int(conns)),
		Bytes:    int(bytes),
		ReadCost: headCost,
		MaxRead:  maxHead,
	}
}

// crowdingWarner warns while the node has lately closed connections to make room.
func crowdingWarner(node string, conns *fair.Conns) warner {
	return func() []string {
		stats := conns.Stats()
		if stats.Cuts == 0 || time.Since(stats.LastCut) > crowdingNotice {
			return nil
		}
		return []string{fmt.Sprintf("node %s is closing connections to stay within %d connections and %d MiB of requests; "+
			"find the caller that opens so many, or raise the limit on open files and node.max_memory", node, stats.Limits.Conns, stats.Limits.Bytes>>20)}
	}
}

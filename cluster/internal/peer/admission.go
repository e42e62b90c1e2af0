package peer

import (
	"context"
	"io"
	"sync"
)

// admission groups the connections that were accepted under one cluster id, so
// that none of them outlasts it.
type admission struct {
	ctx    context.Context
	cancel context.CancelFunc
	// raftConns is read-locked by each handler of protocol Raft.
	raftConns sync.RWMutex
}

func newAdmission(ctx context.Context) *admission {
	a := &admission{}
	a.ctx, a.cancel = context.WithCancel(ctx)
	return a
}

// serve runs handle, unless the admission has ended, and closes conn when it ends.
func (a *admission) serve(p Protocol, conn io.Closer, handle func()) {
	if p == Forming { // it belongs to no cluster
		handle()
		return
	}
	if p == Raft {
		a.raftConns.RLock()
		defer a.raftConns.RUnlock()
	}
	if a.ctx.Err() == nil {
		defer context.AfterFunc(a.ctx, func() { conn.Close() })()
		handle()
	}
}

// end closes the connections, and returns once Raft has dealt with all that came in on them.
func (a *admission) end() {
	a.cancel()
	a.raftConns.Lock()
	defer a.raftConns.Unlock()
}

// SetCluster makes later handshakes name and demand the given cluster id, and ends
// the connections accepted under the one before. With an empty id, only protocol
// Forming is spoken.
func (n *Network) SetCluster(id string) error {
	if err := n.creds.issue(id); err != nil {
		return err
	}
	n.admission.Swap(newAdmission(n.ctx)).end()
	return nil
}

package gossip

import (
	"fmt"
	"net"
	"sync"

	"github.com/hashicorp/memberlist"

	"github.com/dsm-cluster/dsm/internal/fair"
)

// streamBytes bounds the messages that are being received. memberlist reads all
// of one, into a buffer that doubles, before it finds out who sent it.
const (
	streamBytes    = 16 << 20
	streamReadCost = 2
)

// boundedTransport is memberlist's own transport, with a limit on the
// connections that it has accepted.
type boundedTransport struct {
	*memberlist.NetTransport
	streams  chan net.Conn
	closing  chan struct{} // memberlist may stop taking streams
	closed   chan struct{} // the port is closed
	passing  sync.WaitGroup
	shutdown func() error // stop, once
}

// listen binds the port of conf, and records it there.
func listen(conf *memberlist.Config) (*boundedTransport, error) {
	bind := &memberlist.NetTransportConfig{BindAddrs: []string{conf.BindAddr}, BindPort: conf.BindPort, Logger: conf.Logger}
	inner, err := memberlist.NewNetTransport(bind)
	// A port that was free for TCP may be taken for UDP.
	for tries := 1; err != nil && conf.BindPort == 0 && tries < 10; tries++ {
		inner, err = memberlist.NewNetTransport(bind)
	}
	if err != nil {
		return nil, fmt.Errorf("could not set up network transport: %w", err)
	}
	if conf.BindPort == 0 {
		conf.BindPort, conf.AdvertisePort = inner.GetAutoBindPort(), inner.GetAutoBindPort()
	}
	t := &boundedTransport{NetTransport: inner, streams: make(chan net.Conn), closing: make(chan struct{}), closed: make(chan struct{})}
	t.shutdown = sync.OnceValue(t.stop)
	t.passing.Go(t.pass)
	return t, nil
}

// pass hands accepted connections to memberlist as there is room. The inner
// transport accepts no more until its last has been taken.
func (t *boundedTransport) pass() {
	conns := fair.NewConns(fair.ConnLimits{Conns: fair.ProcessDescriptors().Gossip, Bytes: streamBytes, ReadCost: streamReadCost})
	for {
		select {
		case <-t.closed:
			return
		case raw := <-t.NetTransport.StreamCh():
			if conn := conns.Admit(raw, t.closing); conn != nil {
				select {
				case t.streams <- conn:
				case <-t.closing:
					conn.Close()
				}
			}
		}
	}
}

func (t *boundedTransport) StreamCh() <-chan net.Conn { return t.streams }

func (t *boundedTransport) Shutdown() error { return t.shutdown() }

func (t *boundedTransport) stop() error {
	close(t.closing)
	err := t.NetTransport.Shutdown()
	close(t.closed)
	t.passing.Wait()
	return err
}

package main

import (
	"bytes"
	"context"
	"net"
	"sync"
	"time"
)

// delayed returns, for each address, that of a proxy to it which adds roundTrip.
// It works in user space, so the benchmark needs no privileges.
func (l *lab) delayed(addresses []string, roundTrip time.Duration) ([]string, error) {
	if roundTrip == 0 {
		return addresses, nil
	}
	var proxies []string
	for _, address := range addresses {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		l.cleanups = append(l.cleanups, proxy(listener, address, roundTrip/2))
		proxies = append(proxies, listener.Addr().String())
	}
	return proxies, nil
}

// proxy relays connections to target, delaying each direction, until stop is called.
func proxy(listener net.Listener, target string, delay time.Duration) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var all sync.WaitGroup
	all.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			all.Go(func() { relay(ctx, near, target, delay) })
		}
	})
	return func() {
		cancel()
		_ = listener.Close()
		all.Wait()
	}
}

func relay(ctx context.Context, near net.Conn, target string, delay time.Duration) {
	defer near.Close()
	far, err := new(net.Dialer).DialContext(ctx, "tcp", target)
	if err != nil {
		return
	}
	defer far.Close()
	defer context.AfterFunc(ctx, func() { _ = near.Close() })()
	var both sync.WaitGroup
	both.Go(func() { copyLate(far, near, delay) })
	both.Go(func() { copyLate(near, far, delay) })
	both.Wait()
}

// copyLate writes each piece delay after it was read, and goes on reading
// meanwhile, as a long wire would. At the end it closes to.
func copyLate(to, from net.Conn, delay time.Duration) {
	type piece struct {
		data []byte
		due  time.Time
	}
	wire := make(chan piece, 4096)
	go func() {
		defer close(wire)
		buf := make([]byte, 32<<10)
		for {
			n, err := from.Read(buf)
			wire <- piece{bytes.Clone(buf[:n]), time.Now().Add(delay)}
			if err != nil {
				return
			}
		}
	}()
	for p := range wire {
		time.Sleep(time.Until(p.due))
		if _, err := to.Write(p.data); err != nil {
			_ = from.Close() // ends the reader
		}
	}
	_ = to.Close()
}

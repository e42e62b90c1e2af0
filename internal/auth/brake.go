package auth

import (
	"net/netip"
	"sync"
	"time"
)

const (
	freeGuesses   = 10
	guessInterval = 200 * time.Millisecond
	maxBrakeWait  = 2 * time.Second
	maxGuessers   = 16384
)

// guesser is whose attempts are counted together: those from one network on one
// client. Unknown ids all count as the empty id, so inventing ids gains nothing.
type guesser struct {
	client  string
	network netip.Prefix
}

// networkOf returns an IPv4 address, or the /64 that one IPv6 host may own.
func networkOf(remoteAddr string) netip.Prefix {
	addrPort, _ := netip.ParseAddrPort(remoteAddr) // all that do not parse count as one
	addr := addrPort.Addr().Unmap()
	network, _ := addr.Prefix(min(addr.BitLen(), 64))
	return network
}

// brake spaces out the attempts of a guesser. The right secret waits just as a
// wrong one would, or a guesser could tell them apart without waiting.
type brake struct {
	mu sync.Mutex
	// paidOff is when each guesser's wrong secrets will have been forgotten.
	paidOff map[guesser]time.Time
}

// turn returns how long an attempt must wait for its answer, or false if the
// queue is full and it gets none.
func (b *brake) turn(who guesser, right bool, now time.Time) (wait time.Duration, admitted bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	paidOff, known := b.paidOff[who]
	if paidOff.Before(now) {
		paidOff = now
	}
	wait = max(0, paidOff.Sub(now)-(freeGuesses-1)*guessInterval)
	if wait > maxBrakeWait {
		return 0, false
	}
	if !right {
		if !known {
			b.makeRoom()
		}
		b.paidOff[who] = paidOff.Add(guessInterval)
	}
	return wait, true
}

// makeRoom forgets a guesser at random when the table is full.
func (b *brake) makeRoom() {
	if b.paidOff == nil {
		b.paidOff = make(map[guesser]time.Time)
	}
	if len(b.paidOff) < maxGuessers {
		return
	}
	for who := range b.paidOff {
		delete(b.paidOff, who)
		return
	}
}

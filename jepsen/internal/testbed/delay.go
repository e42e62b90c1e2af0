//go:build linux

package testbed

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// delayQueue is how many frames may be on their way in one direction.
const delayQueue = 4096

// A Delay holds back every frame on one node's peer link. Not every kernel has
// netem, so the link is led through two tap devices and this process.
type Delay struct {
	node    *Node
	taps    []*os.File
	carried atomic.Int64
	wg      sync.WaitGroup
}

// Delay adds between latency and latency+jitter to each direction, until Remove.
func (n *Node) Delay(latency, jitter time.Duration) (*Delay, error) {
	if n.enter == nil {
		return nil, errors.New("delay needs a node with a namespace of its own")
	}
	d := &Delay{node: n}
	near, far := n.Name+"-near", n.Name+"-far"
	for _, name := range []string{near, far} {
		tap, err := openTap(name)
		if err != nil {
			d.close()
			return nil, err
		}
		d.taps = append(d.taps, tap)
	}
	d.carry(d.taps[0], d.taps[1], latency, jitter)
	d.carry(d.taps[1], d.taps[0], latency, jitter)
	err := ip(nil,
		fmt.Sprintf("link add name %s-side up type bridge", n.Name),
		fmt.Sprintf("link set %s master %s-side up", near, n.Name),
		fmt.Sprintf("link set %s master %s up", far, peerBridge),
		fmt.Sprintf("link set %s-%s master %[1]s-side", n.Name, peerBridge))
	if err != nil {
		d.close()
		return nil, err
	}
	return d, nil
}

// Remove restores the link, losing what is on its way, and returns how many frames were delayed.
func (d *Delay) Remove() (int, error) {
	err := ip(nil,
		fmt.Sprintf("link set %s-%s master %[2]s", d.node.Name, peerBridge),
		fmt.Sprintf("link delete %s-side", d.node.Name))
	d.close()
	return int(d.carried.Load()), err
}

func (d *Delay) close() {
	for _, tap := range d.taps {
		tap.Close()
	}
	d.wg.Wait()
}

// carry copies frames in order until the taps are closed.
func (d *Delay) carry(from, to *os.File, latency, jitter time.Duration) {
	type frame struct {
		data []byte
		due  time.Time
	}
	queue := make(chan frame, delayQueue)
	d.wg.Go(func() {
		defer close(queue)
		buffer := make([]byte, 1<<16)
		for {
			size, err := from.Read(buffer)
			if err != nil {
				return
			}
			queue <- frame{slices.Clone(buffer[:size]), time.Now().Add(latency + rand.N(jitter+1))}
		}
	})
	d.wg.Go(func() {
		for f := range queue {
			time.Sleep(time.Until(f.due))
			if _, err := to.Write(f.data); err == nil {
				d.carried.Add(1)
			}
		}
	})
}

// openTap makes a tap device, which lasts until the file is closed.
func openTap(name string) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("open /dev/net/tun: %w", err)
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		unix.Close(fd)
		return nil, fmt.Errorf("make tap %s: %w", name, err)
	}
	return os.NewFile(uintptr(fd), name), nil
}

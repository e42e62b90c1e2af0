//go:build unix

package resp

import (
	"errors"
	"syscall"
)

// Alive reports whether an idle connection is still open at the other end. One that
// a node closed as it stopped would else turn a command into one of unknown outcome.
func (c *Conn) Alive() bool {
	socket, ok := c.Conn.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return false
	}
	var failure error
	err = raw.Control(func(fd uintptr) { _, failure = syscall.Read(int(fd), make([]byte, 1)) }) // the socket does not block
	return err == nil && errors.Is(failure, syscall.EAGAIN)
}

//go:build !unix

package resp

// Alive cannot tell on this system, so no connection is used twice.
func (*Conn) Alive() bool { return false }

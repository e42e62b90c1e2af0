package fair

import "syscall"

// Descriptors divides a process's limit on open files, so that no use of
// sockets can take those of another. What it leaves out is for the data
// directory and for the connections between members.
type Descriptors struct {
	Clients    int // connections from clients
	Handshakes int // connections to the cluster port that have not proved the secret
	Gossip     int // connections to the gossip port
	Webhooks   int // connections to receivers
	Issuers    int // connections to token issuers
}

// ProcessDescriptors divides this process's limit.
func ProcessDescriptors() Descriptors {
	limit := syscall.Rlimit{Cur: 1024}
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // if it fails, the usual limit stands
	return DivideDescriptors(int(min(limit.Cur, 1<<20)))
}

// DivideDescriptors divides a given limit.
func DivideDescriptors(limit int) Descriptors {
	part := func(divisor, most int) int { return max(min(limit/divisor, most), 2) }
	d := Descriptors{Handshakes: part(16, 256), Gossip: part(16, 256), Webhooks: part(8, 16384), Issuers: part(16, 1024)}
	d.Clients = max(limit-part(4, 1024)-d.Handshakes-d.Gossip-d.Webhooks-d.Issuers, 2)
	return d
}

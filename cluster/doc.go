// Package cluster runs one node of a DSM cluster: it replicates an
// [fsm.Machine] with Raft, and answers checks from local memory without ever
// contradicting an acknowledged revocation.
//
// Every node gathers its waiting commands into batches, which the leader stamps
// with consensus time and commits. A node that applies one of its own batches
// gains a read lease, under which it may say "valid" by itself. Before a command
// that takes validity away is answered, every holder of a read lease
// is fenced: it confirms that it doubts the sessions concerned, or its read lease
// is waited out. docs/architecture.md gives the argument in full, explains the
// words, and follows a check and a revocation through the files.
//
// Methods that block give up within five seconds, with an error that says
// whether the request was certainly not done or its outcome is unknown.
package cluster

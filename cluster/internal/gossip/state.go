package gossip

// State is how a node stands toward its cluster. It is empty for a node that
// holds the cluster's data and takes part, and on every card of a release that
// knows no states.
type State string

// The states of a node that takes no part yet.
const (
	// Empty has stored nothing. The cluster on its card is the one that it hopes to join.
	Empty State = "empty"
	// Forming has proposed a new cluster, which has not had a leader yet.
	Forming State = "forming"
	// Namesake has stored nothing, and stays out because a member has its name.
	Namesake State = "namesake"
)

// The states of a node that has withdrawn: it neither votes nor serves, and never will again.
const (
	// Copy met another process with its id.
	Copy State = "copy"
	// Outdated runs on a data directory that a later start of the node has left behind.
	Outdated State = "outdated"
	// Yielded is in a second cluster, while an older one has a member of its name.
	Yielded State = "yielded"
	// Leaving is about to exit for any other reason.
	Leaving State = "leaving"
)

// Withdrawn reports whether a node in this state has stopped taking part for good.
func (s State) Withdrawn() bool { return s == Copy || s == Outdated || s == Yielded || s == Leaving }

// HasData reports whether the node holds its cluster's data and takes part in it.
func (c Card) HasData() bool { return c.Cluster != "" && c.State == "" }

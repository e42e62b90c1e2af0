package fsm

// Key names a session. Realms see nothing of each other.
type Key struct {
	Realm string
	ID    string
}

// State is where a session stands. Revoked and Expired are final.
type State uint8

// The states of a session. Unknown covers ids never created and purged ones.
const (
	Unknown State = iota
	Active
	Revoked
	Expired
)

// String returns the state's name on the wire.
func (s State) String() string {
	return [...]string{"unknown", "active", "revoked", "expired"}[s]
}

// Ended reports whether s is final.
func (s State) Ended() bool { return s == Revoked || s == Expired }

// Period is the part of a record that a check needs. It holds no pointers.
type Period struct {
	// State is as of the machine's clock, whether or not an expiry has been
	// recorded in the feed yet.
	State            State
	CreatedAt        Time
	MandatoryExpiry  Time
	InactivityWindow Duration
	LastActivity     Time
	// Deadline is the earliest of the mandatory expiry, the end of the
	// inactivity window and the token's expiry. It only moves later, and the
	// session is valid strictly before it.
	Deadline Time
	Binding  Binding
	// BoundAt is when a Bind gave the session its subject. It is zero for one that
	// was created with its subject, or bound in format 1.
	BoundAt Time
}

// Details are the opaque facts given when a session is created.
type Details struct {
	Subject   string
	Era       string
	IssuedBy  string
	Client    string // who really called
	Source    string
	Policy    string
	Scopes    []string // sorted, without repeats
	UserAgent string
	IPAddress string
}

// Attribution says who ended a session and why.
type Attribution struct {
	By     string
	Via    string // who really called
	Reason string
}

// Record is everything known of one session.
type Record struct {
	Key
	Period
	Details
	EndedAt Time // when it was revoked, or the deadline at which it expired
	// Revocation is also set on a session that expired while its revocation
	// awaited a quorum.
	Revocation Attribution
	Token      Token // zero if the caller brought the id
	// RevocationReceivedAt is when a node took a revocation that it could not
	// commit at once, and began to refuse the session. It is otherwise zero.
	RevocationReceivedAt Time
	// Replaces and ReplacedBy are the ids of the sessions before and after this one.
	Replaces, ReplacedBy string
	// InheritedLoginAt is set on a session that carries on the login of the one
	// that it replaced, and is when that login began.
	InheritedLoginAt Time
	// GivenCreatedAt is the creation time that its creator named, if that was
	// another. A Put may repeat it. Format 1 does not keep it.
	GivenCreatedAt Time
}

func (r *Record) loginAt() Time {
	return lineage{bound: r.BoundAt, inherited: r.InheritedLoginAt}.loginAt(r.CreatedAt)
}

// Cause names one of a session's three deadlines.
type Cause string

// The deadlines at which a session can expire.
const (
	CauseMandatory  Cause = "mandatory_expiry"
	CauseInactivity Cause = "inactivity"
	CauseToken      Cause = "token_expiry"
)

// ExpiryCause says which deadline is, or was, the earliest.
func (r *Record) ExpiryCause() Cause {
	switch r.Deadline {
	case r.MandatoryExpiry:
		return CauseMandatory
	case r.Token.ExpiresAt:
		return CauseToken
	default:
		return CauseInactivity
	}
}

// Digest is a hash of something that must not be stored, or a random name.
type Digest [32]byte

// Selector picks sessions of one realm. Every field that is set must match.
type Selector struct {
	Realm       string
	ID          string
	Subject     string
	Era         string
	IssuedBy    string
	CreatedFrom Time // inclusive
	CreatedTo   Time // exclusive

	// The fields below need format 2. A node of format 1 that is sent them drops
	// them, so each must only ever narrow the selector.

	Policy string
	// LoginBefore spares the sessions whose login began from then on. A login begins
	// with a create or a bind, and a replacement that carries it on keeps its time.
	LoginBefore Time
	// Value is set only among [Threats]. It picks a value of the store, and no session.
	Value ValueKey
}

// PicksValue reports whether s stands for a value of the store.
func (s Selector) PicksValue() bool { return s.Value != ValueKey{} }

func (s Selector) needsFormat2() bool { return s.Policy != "" || s.LoginBefore != 0 }

// Matches reports whether s picks r.
func (s Selector) Matches(r *Record) bool {
	return s.Realm == r.Realm && !s.PicksValue() &&
		(s.ID == "" || s.ID == r.ID) &&
		(s.Subject == "" || s.Subject == r.Subject) &&
		(s.Era == "" || s.Era == r.Era) &&
		(s.IssuedBy == "" || s.IssuedBy == r.IssuedBy) &&
		(s.Policy == "" || s.Policy == r.Policy) &&
		(s.LoginBefore == 0 || r.loginAt() < s.LoginBefore) &&
		(s.CreatedFrom == 0 || r.CreatedAt >= s.CreatedFrom) &&
		(s.CreatedTo == 0 || r.CreatedAt < s.CreatedTo)
}

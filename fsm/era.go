package fsm

import (
	"crypto/sha256"
	"encoding/hex"
)

// LogoutRealm holds the tombstones by which identity providers' logouts are
// remembered. No configured realm can have this name.
const LogoutRealm = "/logouts"

// eraTombstone is named by a hash, so that an erasure leaves no era behind in it.
func eraTombstone(realm, era string) Key {
	name := sha256.Sum256([]byte(realm + "\x00" + era))
	return Key{LogoutRealm, "era " + hex.EncodeToString(name[:16])}
}

// closeEra is in the same step as the revocation of the era's sessions, so a session
// that races it is either among those or refused.
func (s *state) closeEra(c *StartBulk) {
	if k := eraTombstone(c.Realm, c.Era); c.Era != "" && c.CloseEra > 0 && s.find(k) == 0 {
		s.revoke(s.insert(k, s.now.Add(c.CloseEra), 0, &Details{}, nil), c.Attribution)
	}
}

func (s *state) eraClosed(realm, era string) bool {
	return era != "" && s.format >= format2 && s.find(eraTombstone(realm, era)) != 0
}

// closedEraOutcome refuses a command that would put a session into a closed era.
func closedEraOutcome() Outcome {
	return Outcome{Code: Ended, Period: Period{State: Revoked}, Differs: FieldEra}
}

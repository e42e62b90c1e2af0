package keys

import (
	"maps"
	"slices"
)

// Check returns an error if this node could not sign with one of the stored
// keys, as after a restore into a cluster with another secret.
func (m *Manager) Check() error {
	for _, realm := range slices.Sorted(maps.Keys(m.config().Realms)) {
		v, err := m.view(realm)
		if err != nil {
			return err
		}
		for _, open := range v.private {
			if _, err := open(); err != nil {
				return err
			}
		}
	}
	return nil
}

package keys

import (
	"maps"
	"slices"
)

// Check returns an error if this node could not use one of the stored
// keys, as after a restore into a cluster with another secret.
func (m *Manager) Check() error {
	for _, realm := range slices.Sorted(maps.Keys(m.config().Realms)) {
		v, err := m.view(realm)
		if err != nil {
			return err
		}
		if v.Store != nil {
			if _, err := v.storeKey(m.sealer, realm); err != nil {
				return err
			}
		}
		for _, open := range v.private {
			if _, err := open(); err != nil {
				return err
			}
		}
	}
	return nil
}

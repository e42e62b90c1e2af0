package cluster

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// RequireRemoved fails with ErrRefused while the realm is in the config of this
// node, or of any member that answers, and for fsm.LogoutRealm, which is in none.
func (n *Node) RequireRemoved(ctx context.Context, realm string) error {
	if realm == fsm.LogoutRealm {
		return fmt.Errorf("%w: %s is no realm; it holds identity providers' logouts, which must be remembered until they expire", clusterapi.ErrRefused, realm)
	}
	var mu sync.Mutex
	var all sync.WaitGroup
	var names []string
	members := n.members()
	members[n.self] = true
	for id := range members {
		all.Go(func() {
			report, err := n.reports.ask(ctx, id)
			if err != nil {
				return
			}
			if settings := n.reports.settingsOf(ctx, id, report.SettingsDigest); settings != nil && settings.HasRealm(realm) {
				mu.Lock()
				defer mu.Unlock()
				names = append(names, report.Name)
			}
		})
	}
	all.Wait()
	if len(names) == 0 {
		return ctx.Err()
	}
	slices.Sort(names)
	return fmt.Errorf("%w: realm %s is in the config of node %s; remove it from every node's file and reload, then purge it",
		clusterapi.ErrRefused, realm, strings.Join(names, ", "))
}

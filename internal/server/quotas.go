package server

import (
	"fmt"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/memory"
	"github.com/dsm-cluster/dsm/internal/metrics"
)

// realmUsage lists the realms that are in the config or hold anything.
func realmUsage(state *fsm.Machine, cfg *config.Config) (realms []metrics.RealmUsage) {
	usages := state.Usages()
	for name := range cfg.Realms {
		realms = append(realms, metrics.RealmUsage{Name: name, Configured: true, Usage: usages[name], Quota: cfg.QuotaOf(name)})
		delete(usages, name)
	}
	for name, usage := range usages {
		realms = append(realms, metrics.RealmUsage{Name: name, Usage: usage})
	}
	return realms
}

// realmWarnings have no changing figure, so that all nodes give the same text.
func realmWarnings(realms []metrics.RealmUsage) (warnings []string) {
	for _, r := range realms {
		if !r.Configured && r.Name != fsm.LogoutRealm {
			warnings = append(warnings, fmt.Sprintf(
				"realm %[1]s holds records or values but is missing from the config; if it is gone for good, `dsm purge --realm %[1]s` frees their memory", r.Name))
		}
		warn := func(key, refused string, used, limit int64) {
			if limit > 0 && used >= limit {
				warnings = append(warnings, fmt.Sprintf("realm %s has reached its quota.%s of %d, so its %s are refused", r.Name, key, limit, refused))
			} else if limit > 0 && memory.Nearly(uint64(used), uint64(limit)) {
				warnings = append(warnings, fmt.Sprintf("realm %s has used over 80%% of its quota.%s of %d; %s that would pass it are refused", r.Name, key, limit, refused))
			}
		}
		warn("records", "creates", r.Usage.Records, r.Quota.Records)
		warn("bytes", "creates and growing writes", r.Usage.Bytes, r.Quota.Bytes)
	}
	return warnings
}

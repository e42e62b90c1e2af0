package server

import (
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/metrics"
)

func TestProvidersLogoutsAreNotTakenForARemovedRealm(t *testing.T) {
	used := fsm.Usage{Records: 1, Bytes: 200}
	warnings := realmWarnings([]metrics.RealmUsage{{Name: fsm.LogoutRealm, Usage: used}, {Name: "gone", Usage: used}})
	if len(warnings) != 1 || !strings.Contains(warnings[0], "dsm purge --realm gone") {
		t.Errorf("the warnings are %q", warnings)
	}
}

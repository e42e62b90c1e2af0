package cluster

import (
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestMain(m *testing.M) { testkit.RunWaitingTests(m) }

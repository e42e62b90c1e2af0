package client_test

import (
	"log"
	"os"
	"slices"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

// cluster is one real node, which the examples find through the environment.
var cluster *testcluster.Cluster

const clusterConfig = `
realms:
  default:
    policies:
      single: {max_sessions: 1, on_limit: deny, bind_device: [user_agent]}
  north:
    clients:
      - {id: north-app, scopes: [session/create, session/read, session/invalidate, session/subscribe]}
`

func TestMain(m *testing.M) {
	owner := &process{}
	defer owner.cleanUp()
	cluster = testcluster.Start(owner, testcluster.Options{Voters: 1, Config: clusterConfig})
	os.Setenv("DSM_URL", cluster.PublicURL)
	os.Setenv("DSM_CLIENT_ID", testcluster.RootClient)
	os.Setenv("DSM_CLIENT_SECRET", testcluster.ClientSecret)
	m.Run()
}

// A process owns the cluster as a test would, since examples have no test of their own.
type process struct {
	testing.TB
	cleanups []func()
}

func (*process) Helper()                           {}
func (*process) Failed() bool                      { return false }
func (*process) Fatal(args ...any)                 { log.Panic(args...) }
func (*process) Fatalf(format string, args ...any) { log.Panicf(format, args...) }
func (*process) Errorf(format string, args ...any) { log.Panicf(format, args...) }
func (p *process) Cleanup(f func())                { p.cleanups = append(p.cleanups, f) }

func (p *process) TempDir() string {
	dir, err := os.MkdirTemp("", "dsm-client-")
	check(err)
	p.Cleanup(func() { os.RemoveAll(dir) })
	return dir
}

func (p *process) cleanUp() {
	for _, f := range slices.Backward(p.cleanups) {
		f()
	}
}

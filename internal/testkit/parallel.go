package testkit

import (
	"flag"
	"runtime"
	"strconv"
	"testing"
)

// waitersPerCore is how many tests that mostly wait share one core. More would
// begin to starve the nodes under test, whose elections run on real time.
const waitersPerCore = 2

// RunWaitingTests is the TestMain of a package whose parallel tests mostly wait,
// as for elections and read leases. It runs more of them at once than go test's
// default of one for each core. A -parallel flag overrides it.
func RunWaitingTests(m *testing.M) {
	if err := flag.Set("test.parallel", strconv.Itoa(waitersPerCore*runtime.GOMAXPROCS(0))); err != nil {
		panic(err) // package testing has registered the flag by now
	}
	m.Run() // parses the command line
}

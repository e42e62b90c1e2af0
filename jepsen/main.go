//go:build linux

// Jepsen tries to break DSM's promises. It runs a cluster of real dsm
// processes, plays clients against it while injecting faults, and checks the
// history. It follows the method of Kyle Kingsbury's Jepsen, but is neither that
// library nor an audit. See docs/fault-testing.md.
//
// It exits with 0 if the run was clean, 1 if a checker failed, and 2 if no
// verdict was reached.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/dsm-cluster/dsm/internal/faults"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
	"github.com/dsm-cluster/dsm/jepsen/internal/nemesis"
	"github.com/dsm-cluster/dsm/jepsen/internal/testbed"
	"github.com/dsm-cluster/dsm/jepsen/internal/workload"
)

type options struct {
	binary, released, out, recheck             string
	seed                                       uint64
	voters, rate, storeRate, minOK             int
	length, faultLength, calm, recovery        time.Duration
	faults, stories, remove, network, logStore string
	loopback                                   bool
	formatOne                                  bool // the binary under test is the release
}

func parseOptions() (options, error) {
	var o options
	flag.StringVar(&o.binary, "dsm", "", "the dsm `binary`, built with -tags faults")
	flag.StringVar(&o.released, "released", "", "the last release's `binary`, built likewise, which the fault upgrade starts from")
	flag.StringVar(&o.out, "out", "", "a new `directory` for the history, logs and report")
	flag.StringVar(&o.recheck, "recheck", "", "check the history in this `directory` again, and run nothing")
	flag.Uint64Var(&o.seed, "seed", uint64(rand.Uint32()), "the seed of the stories and faults (random if not given)")
	flag.IntVar(&o.voters, "voters", 3, "3 or 5; there is also one replica")
	flag.StringVar(&o.network, "network", "lan", "the nodes' timers: lan or wan")
	flag.IntVar(&o.rate, "rate", 300, "requests a second, roughly, besides those of the store's stories")
	flag.IntVar(&o.storeRate, "store-rate", 200, "the same for the store's stories; 0 leaves them out")
	flag.StringVar(&o.logStore, "log-store", "bolt", "the nodes' log: bolt, wal, or mixed for each on every other node")
	flag.IntVar(&o.minOK, "min-ok", 500, "definite answers that the run needs; it takes up to twice -time to get them")
	flag.DurationVar(&o.length, "time", 0, "repeat the faults for this long; each comes at least once")
	flag.DurationVar(&o.faultLength, "hold", 3*time.Second, "the least time that a fault lasts")
	flag.DurationVar(&o.calm, "calm", time.Second, "the longest pause between faults")
	flag.DurationVar(&o.recovery, "recovery", 30*time.Second, "how soon after a fault every node must serve again")
	flag.StringVar(&o.faults, "faults", strings.Join(nemesis.Names(), ","), "the faults to inject")
	flag.StringVar(&o.stories, "stories", strings.Join(workload.Stories(), ","), "the workloads")
	flag.StringVar(&o.remove, "remove", "", fmt.Sprint("a safeguard to leave out, one of ", faults.Safeguards()))
	flag.BoolVar(&o.loopback, "loopback", false, "use no namespaces, as when not root")
	flag.Lookup("seed").DefValue = "0"
	flag.Parse()
	switch {
	case flag.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q", flag.Arg(0))
	case o.recheck != "":
		return o, nil
	case o.binary == "" || o.out == "":
		return o, errors.New("-dsm and -out are required; jepsen/run.sh supplies both")
	case o.voters != 3 && o.voters != 5:
		return o, errors.New("-voters must be 3 or 5")
	case o.rate <= 0 || o.calm <= 0:
		return o, errors.New("-rate and -calm must be positive")
	case o.storeRate < 0:
		return o, errors.New("-store-rate must not be negative")
	case !slices.Contains([]testbed.LogStore{testbed.Bolt, testbed.WAL, testbed.MixedLogs}, testbed.LogStore(o.logStore)):
		return o, errors.New("-log-store must be bolt, wal or mixed")
	case o.remove != "" && !slices.Contains(faults.Safeguards(), faults.Safeguard(o.remove)):
		return o, fmt.Errorf("-remove must be one of %q", faults.Safeguards())
	case o.network != "lan" && o.network != "wan":
		return o, errors.New("-network must be lan or wan")
	case o.faultLength <= testbed.Lease:
		return o, fmt.Errorf("-hold must outlast the read lease of %v", testbed.Lease)
	}
	var err error
	o.formatOne = o.binary == o.released
	o.binary, err = filepath.Abs(o.binary)
	return o, err
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	code, err := execute(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "jepsen:", err)
		code = 2
	}
	os.Exit(code)
}

func execute(ctx context.Context) (exitCode int, err error) {
	o, err := parseOptions()
	if err != nil {
		return 0, err
	}
	if o.recheck != "" {
		run, err := load(o.recheck)
		if err != nil {
			return 0, err
		}
		return judge(run, o.recheck)
	}
	if !o.loopback && !testbed.InSandbox() {
		code, err := testbed.Sandbox(ctx)
		if !errors.Is(err, testbed.ErrNoSandbox) {
			return code, err
		}
		fmt.Printf("running on loopback (%v)\n", err)
	}

	run := &history.Run{
		Seed: o.seed, Command: strings.Join(os.Args[1:], " "), LogStore: o.logStore, Began: time.Now(),
		Lease: testbed.Lease, MinOK: o.minOK, Recovery: o.recovery,
	}
	if err := perform(ctx, o, run); err != nil {
		if len(run.Ops) == 0 {
			return 0, err
		}
		run.Aborted = err.Error()
	}
	if err := save(run, o.out); err != nil {
		return 0, err
	}
	return judge(run, o.out)
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// exitPermanent is EX_CONFIG, which dsm.service lists as a reason not to restart.
// Only a node under systemd gives it: to scripts, every fault of a node is exitFailed.
const exitPermanent = 78

// stopRestarts is the error of a node that exits with exitPermanent.
type stopRestarts struct{ error }

// underSystemd reports whether this process is a service of Type=notify.
func underSystemd() bool { return os.Getenv("NOTIFY_SOCKET") != "" }

// forSystemd marks a fault of a node that no restart mends. A taken port, a name
// that does not resolve yet and a failed write are worth another try.
func forSystemd(err error) error {
	for _, permanent := range []error{clusterapi.ErrPermanent, fsm.ErrNewerFormat, fs.ErrPermission, syscall.EROFS} {
		if underSystemd() && errors.Is(err, permanent) {
			return stopRestarts{err}
		}
	}
	return err
}

// checkStateDirectory refuses to start a new node beside the data of an old one.
// The first release's unit put the data at the top of the service's state
// directory, whatever node.data_dir said.
func checkStateDirectory(dataDir string) error {
	holdsData := func(dir string) bool {
		_, err := os.Stat(filepath.Join(dir, "FORMAT"))
		return err == nil
	}
	state := os.Getenv("STATE_DIRECTORY")
	if !underSystemd() || state == "" || !holdsData(state) || holdsData(dataDir) {
		return nil
	}
	return clusterapi.Permanent(fmt.Errorf("node.data_dir is %s, which is new, but this service has a node's data in %s; set node.data_dir to that", dataDir, state))
}

// reportToSystemd says that the node has started, keeps the line that "systemctl
// status" shows up to date, and says that the node is stopping when ctx ends.
// Started does not mean serving: that takes other nodes, which may start later.
func reportToSystemd(ctx context.Context, ready func() error) {
	if !underSystemd() {
		return
	}
	// If systemd does not hear, it ends the start by its own timeout.
	notify := func(state string) { _, _ = daemon.SdNotify(false, state) }
	notify(daemon.SdNotifyReady)
	defer notify(daemon.SdNotifyStopping)
	for shown := ""; ; {
		status := "Serving"
		if err := ready(); err != nil {
			status = "Not serving: " + safeText(err.Error())
		}
		if status != shown {
			shown = status
			notify("STATUS=" + status)
		}
		if !wait.Sleep(ctx, time.Second) {
			return
		}
	}
}

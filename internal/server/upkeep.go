package server

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/metrics"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// certificateInterval is how often the certificate's files are read.
const certificateInterval = time.Second

// upkeep watches the files that an operator must keep in order, whose faults do not
// stop a running node: its certificate, and its config as it was last reloaded.
type upkeep struct {
	node config.Node
	log  *slog.Logger

	mu           sync.Mutex
	certificate  config.Validity // of the last usable files, which stay in force
	unusable     error           // what is wrong with the files now
	reloadFault  error
	needsRestart []string // keys
}

func newUpkeep(node config.Node, log *slog.Logger) *upkeep {
	u := &upkeep{node: node, log: log}
	u.readCertificate()
	return u
}

// run follows the certificate until ctx ends. Its state at the start has been logged with the config's warnings.
func (u *upkeep) run(ctx context.Context) {
	for logged := u.readCertificate(); u.node.TLSCert != "" && wait.Sleep(ctx, certificateInterval); {
		fault := u.readCertificate()
		if fault != "" && fault != logged {
			u.log.Warn("the TLS certificate "+fault, "file", u.node.TLSCert)
		}
		logged = fault
	}
}

func (u *upkeep) readCertificate() (fault string) {
	validity, err := u.node.ReadCertificate()
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.unusable = err; err == nil {
		u.certificate = validity
	}
	return u.certificate.Fault(time.Now())
}

// noteReload records the outcome of a reload. A failed one leaves what was known of a restart.
func (u *upkeep) noteReload(fault error, needsRestart []string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.reloadFault = fault; fault == nil {
		u.needsRestart = needsRestart
	}
}

func (u *upkeep) warnings() (list []string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	warn := func(format string, args ...any) { list = append(list, fmt.Sprintf(format, args...)) }
	name := u.node.Name
	if fault := u.certificate.Fault(time.Now()); fault != "" {
		warn("the TLS certificate of node %s %s", name, fault)
	}
	if u.unusable != nil {
		warn("node %s cannot reload its TLS certificate, so it serves the old one and would not start again: %v", name, u.unusable)
	}
	if u.reloadFault != nil {
		first, _, _ := strings.Cut(u.reloadFault.Error(), "\n")
		warn("node %s could not reload its config, so it runs on the old one and would not start again: %.300s", name, first)
	}
	if len(u.needsRestart) > 0 {
		warn("node %s needs a restart for its change of %s", name, strings.Join(u.needsRestart, ", "))
	}
	return list
}

func (u *upkeep) stats() metrics.Upkeep {
	u.mu.Lock()
	defer u.mu.Unlock()
	return metrics.Upkeep{CertificateExpiry: u.certificate.Until, CertificateUnusable: u.unusable != nil, ReloadFailed: u.reloadFault != nil}
}

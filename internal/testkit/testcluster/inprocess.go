package testcluster

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/server"
)

// inProcess is a node inside the test's process.
type inProcess struct {
	server *server.Server
	source config.Source
	stop   chan struct{}
	ended  chan struct{}
	code   int
}

func launchInProcess(n *Node) (instance, error) {
	source := config.Source{File: n.ConfigFile, Env: n.Env}
	cfg, err := config.Load(source)
	if err != nil {
		return nil, err
	}
	s, err := server.Start(cfg, server.Options{Version: "test", Log: &n.log})
	if err != nil {
		return nil, err
	}
	p := &inProcess{server: s, source: source, stop: make(chan struct{}, 1), ended: make(chan struct{})}
	go func() {
		defer close(p.ended)
		var fault error
		select {
		case <-p.stop:
		case fault = <-s.Failed():
		}
		if err := errors.Join(fault, s.Close()); err != nil {
			fmt.Fprintln(&n.log, "dsm:", err)
			p.code = 1
		}
	}()
	return p, nil
}

func (p *inProcess) signal(sig syscall.Signal) error {
	switch sig {
	case syscall.SIGHUP:
		p.server.Reload(p.source)
	case syscall.SIGTERM:
		p.askToStop()
	default:
		return errors.New("it needs a real process: use StartProcesses")
	}
	return nil
}

func (p *inProcess) askToStop() {
	select {
	case p.stop <- struct{}{}:
	default:
	}
}

func (p *inProcess) done() <-chan struct{} { return p.ended }
func (p *inProcess) exitCode() int         { return p.code }

func (p *inProcess) discard() {
	p.askToStop()
	<-p.ended
}

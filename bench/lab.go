package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// A lab owns the processes and files of the running suite, and the results of all.
type lab struct {
	options
	report report

	etcd     string // the binary, once built
	dir      string
	cleanups []func()
}

func (l *lab) runSuite(ctx context.Context, s suite) (err error) {
	// Not in the temporary directory, which may be in memory, where fsync is free.
	if l.dir, err = os.MkdirTemp(l.out, "run-"); err != nil {
		return err
	}
	if l.dir, err = filepath.Abs(l.dir); err != nil {
		return err
	}
	defer func() {
		l.stopAll()
		err = errors.Join(err, os.RemoveAll(l.dir))
	}()
	// This is no deadline, which gRPC would send and time with every request.
	const patience = 30 * time.Minute
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	defer time.AfterFunc(patience, giveUp).Stop()
	return s.run(l, ctx)
}

// stopAll stops all that the suite has started so far.
func (l *lab) stopAll() {
	for _, cleanup := range slices.Backward(l.cleanups) {
		cleanup()
	}
	l.cleanups = nil
}

// build compiles a program into the output directory, with the versions that the
// go.mod in dir names.
func (l *lab) build(ctx context.Context, dir, name string, goCommand ...string) (string, error) {
	binary, err := filepath.Abs(filepath.Join(l.out, name))
	if err != nil {
		return "", err
	}
	log.Printf("building %s", name)
	cmd := exec.CommandContext(ctx, "go", slices.Insert(goCommand, 1, "-o", binary)...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off")
	return binary, runLoudly(cmd)
}

func runLoudly(cmd *exec.Cmd) error {
	cmd.Stdout, cmd.Stderr = os.Stderr, os.Stderr
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w", cmd, err)
	}
	return nil
}

// freeAddresses returns loopback addresses that are reserved until stopAll.
func (l *lab) freeAddresses(n int) ([]string, error) {
	block, err := testkit.NewPortBlock()
	if err != nil {
		return nil, err
	}
	l.cleanups = append(l.cleanups, block.Release)
	addresses := make([]string, n)
	for i := range addresses {
		if addresses[i], err = block.Take(); err != nil {
			return nil, err
		}
	}
	return addresses, nil
}

// await polls until check succeeds, or one of the processes has ended.
func await(ctx context.Context, processes []*process, check func(context.Context) error) error {
	const patience, eachTry, pause = 3 * time.Minute, 5 * time.Second, 20 * time.Millisecond
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	return wait.Until(ctx, patience, pause, func() error {
		try, cancel := context.WithTimeout(ctx, eachTry)
		defer cancel()
		err := check(try)
		if err == nil {
			return nil
		}
		for _, p := range processes {
			if ended := p.alive(); ended != nil {
				giveUp()
				return ended
			}
		}
		return err
	})
}

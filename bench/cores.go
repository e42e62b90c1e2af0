package main

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
)

// cores runs the benchmark of a check in package cluster, which has no protocol around it.
func (l *lab) cores(ctx context.Context) error {
	binary, err := l.build(ctx, "..", "cluster.test", "test", "-c", "./cluster")
	if err != nil {
		return err
	}
	cost := regexp.MustCompile(`([0-9.]+) ns/op`)
	on := func(name string, cores int) trial {
		args := []string{"-test.run", "^$", "-test.bench", "^BenchmarkCheck$", "-test.cpu", strconv.Itoa(cores), "-test.benchtime", (l.duration / 2).String()}
		if l.profile {
			args = append(args, "-test.cpuprofile", filepath.Join(l.out, fmt.Sprintf("cores-%d.prof", cores)))
		}
		return trial{name: name, measure: func(ctx context.Context) (float64, error) {
			output, err := exec.CommandContext(ctx, binary, args...).CombinedOutput()
			if err != nil {
				return 0, fmt.Errorf("%w: %s", err, output)
			}
			found := cost.FindSubmatch(output)
			if found == nil {
				return 0, fmt.Errorf("no result in %s", output)
			}
			nanoseconds, err := strconv.ParseFloat(string(found[1]), 64)
			return 1e9 / nanoseconds, err
		}}
	}
	f, err := l.inTurn(ctx, on(nameDSM, 2), on("on one core", 1))
	if err != nil {
		return err
	}
	l.report.add("Checks inside the process, on two cores", perSecond, f[0], atLeast(1.8, f[1]))
	return nil
}

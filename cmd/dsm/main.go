// Command dsm runs a node of a session cluster, and operates a running cluster.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/fsm"
)

// version is set by the linker in a release build.
var version string

// The exit codes. Scripts rely on them.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitUnavailable = 3
	exitDenied      = 4
	exitNotFound    = 5
	exitUnknown     = 6
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	started := false
	root := rootCommand()
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return
	}
	for line := range strings.Lines(err.Error()) {
		if line = strings.TrimSpace(line); line != "" {
			// Package client's errors bring the same prefix.
			fmt.Fprintln(os.Stderr, "dsm:", safeText(strings.ReplaceAll(strings.TrimPrefix(line, "dsm: "), ": dsm: ", ": ")))
		}
	}
	if _, misused := errors.AsType[usageError](err); misused || !started {
		fmt.Fprintf(os.Stderr, "See '%s --help'.\n", cmd.CommandPath())
		os.Exit(exitUsage)
	}
	os.Exit(exitCode(err))
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "dsm",
		Short: "A cluster that keeps sessions: checks are local, and a logout is final everywhere",
		Long: `DSM is a cluster that keeps sessions: checks are local, and a logout is final
everywhere. Try it with "dsm dev".

Commands find a cluster through DSM_URL, and authenticate with DSM_TOKEN, or
with DSM_CLIENT_ID and DSM_CLIENT_SECRET.

Exit codes: 1 failed, 2 wrong usage, 3 cluster unavailable and nothing done,
4 credentials refused, 5 not found or ended, 6 outcome unknown.`,
		Version:       releaseVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().Bool("json", false, "print JSON instead of text")
	addGroup(root, "Run nodes:", devCommand(), initCommand(), certificateCommand(), serverCommand(), configCommand(), inspectCommand(), recoverCommand(), rejoinCommand())
	addGroup(root, "Work with sessions:", tokenCommand(), sessionCommand(), subscriptionCommand(), exportCommand())
	addGroup(root, "Operate a cluster:", append([]*cobra.Command{
		statusCommand(), healthCommand(), memberCommand(), leaderCommand(), keysCommand(),
		purgeCommand(), withSeries(backupCommand()), restoreCommand(),
	}, benchCommands()...)...)
	root.AddCommand(versionCommand())
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

// parent returns a command that only groups others. It fails when run itself,
// since cobra would answer a misspelt subcommand with help and exit code 0.
func parent(use, short string, children ...*cobra.Command) *cobra.Command {
	var names []string
	for _, child := range children {
		names = append(names, child.Name())
	}
	cmd := &cobra.Command{Use: use, Short: short, RunE: func(*cobra.Command, []string) error {
		return usagef("%s needs one of: %s", use, strings.Join(names, ", "))
	}}
	cmd.AddCommand(children...)
	return cmd
}

// usageError is a fault in the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func exitCode(err error) int {
	if _, permanent := errors.AsType[stopRestarts](err); permanent {
		return exitPermanent
	}
	switch {
	case errors.Is(err, client.ErrOutcomeUnknown):
		return exitUnknown
	case errors.Is(err, client.ErrUnavailable):
		return exitUnavailable
	case errors.Is(err, client.ErrUnauthorized), errors.Is(err, client.ErrForbidden):
		return exitDenied
	case errors.Is(err, client.ErrNotFound), errors.Is(err, client.ErrRevoked), errors.Is(err, client.ErrExpired),
		errors.Is(err, client.ErrInvalidToken), errors.Is(err, client.ErrMissingScope):
		return exitNotFound
	default:
		return exitFailed
	}
}

func releaseVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "devel"
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the version", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			v := struct {
				Version  string `json:"version"`
				Format   int    `json:"format"`
				Go       string `json:"go"`
				Platform string `json:"platform"`
			}{releaseVersion(), fsm.FormatVersion, runtime.Version(), runtime.GOOS + "/" + runtime.GOARCH}
			return newOutput(cmd).result(v, "dsm %s (data format %d, %s, %s)", v.Version, v.Format, v.Go, v.Platform)
		},
	}
}

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi"
)

// standardStream stands for standard input or output in place of a file's name.
const standardStream = "-"

// writeWhole gives path its new contents all at once, or leaves it as it was.
// Pipes and devices are written to directly.
func (o output) writeWhole(path string, write func(io.Writer) error) error {
	if path == standardStream {
		return write(o.stdout)
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(f), f.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	f, err := os.CreateTemp(dir.Name(), filepath.Base(path)+".partial-")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := errors.Join(write(f), f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	return dir.Sync()
}

func backupCommand() *cobra.Command {
	var offline bool
	cmd := remote(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save a consistent copy of a cluster's data",
		Long: `Save a consistent copy of a running cluster's data to FILE, or to standard output
if it is "-". FILE is replaced only by a copy that is whole and whose checksums
match. Keep the cluster secret too: a restore needs it.

--offline needs no quorum. It reads the data directory of a stopped node, changes
nothing there, and includes the revocations in that node's journal.`,
		Example: "  dsm backup today.dsm\n  dsm backup --offline --config /etc/dsm/dsm.yaml today.dsm",
		Args:    cobra.ExactArgs(1),
	}, func(ctx context.Context, c *connection, args []string) error {
		path := args[0]
		working := c.startProgress(func(bytes int64) string { return "Received " + sizeText(bytes) })
		err := c.writeWhole(path, func(file io.Writer) error {
			resp, err := c.stream(ctx, http.MethodGet, "/admin/backup", nil)
			if err != nil {
				return err
			}
			defer resp.Body.Close()
			if err := fsm.VerifySnapshot(io.TeeReader(resp.Body, io.MultiWriter(file, working))); err != nil {
				return fmt.Errorf("no backup was saved: %w", err)
			}
			return nil
		})
		if working.stop(); err != nil || path == standardStream {
			return err
		}
		saved := struct {
			File  string `json:"file"`
			Bytes int64  `json:"bytes"`
		}{path, working.count.Load()}
		return c.result(saved, "Saved %s to %s.", sizeText(saved.Bytes), path)
	})
	online := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case args[0] == standardStream && isTerminal(cmd.OutOrStdout()):
			return usagef("a backup is binary; name a file or redirect the output")
		case offline:
			return backUpOffline(cmd, args[0])
		case cmd.Flags().Changed("config") || cmd.Flags().Changed("data-dir") || cmd.Flags().Changed("set"):
			return usagef("a node's config is read only with --offline")
		}
		return online(cmd, args)
	}
	cmd.Flags().BoolVar(&offline, "offline", false, "read a stopped node's data directory instead of asking the cluster")
	addDirectoryFlags(cmd)
	return cmd
}

func restoreCommand() *cobra.Command {
	var revokeAll, resetClock bool
	cmd := remote(&cobra.Command{
		Use:   "restore FILE",
		Short: "Load a backup into a new, running cluster that has the same secret",
		Long: `Load a backup from FILE, or from standard input if it is "-", into a running
cluster that has no sessions and the same secret. Nothing changes unless the whole
file is sound.

Sessions that were revoked after the backup was taken become valid again.
--revoke-all prevents that by ending every session and ticket; records are kept.

` + resetClockHelp,
		Args: cobra.ExactArgs(1),
	}, func(ctx context.Context, c *connection, args []string) error {
		backup := c.stdin
		if args[0] != standardStream {
			f, err := openVerified(args[0])
			if err != nil {
				return err
			}
			defer f.Close()
			backup = f
		}
		working := c.startProgress(func(bytes int64) string { return "Restoring; sent " + sizeText(bytes) })
		path := fmt.Sprintf("/admin/restore?revoke_all=%t", revokeAll)
		if resetClock {
			path += "&reset_clock=true" // only if wanted, since older nodes refuse the parameter
		}
		resp, err := c.stream(ctx, http.MethodPost, path, io.TeeReader(backup, working))
		if working.stop(); err != nil {
			return err
		}
		defer resp.Body.Close()
		var restored httpapi.Restored
		if err := decodeAnswer(resp, &restored); err != nil {
			return err
		}
		if resetClock {
			c.noteClockReset(time.Duration(restored.ClockSetBack*float64(time.Second)), restored.RevokedByClockReset)
		}
		return c.printRestored(restored, revokeAll)
	})
	cmd.Flags().BoolVar(&revokeAll, "revoke-all", false, "end every restored session and ticket, so that no lost revocation lets anyone back in")
	cmd.Flags().BoolVar(&resetClock, "reset-clock", false, "set the backup's time back to the voters' clocks, if it is ahead")
	return cmd
}

const resetClockHelp = `--reset-clock is for a cluster whose time followed wrong clocks into the future.
What has expired stays expired, and sessions created after the new time are revoked.`

func (o output) noteClockReset(setBack time.Duration, revoked int) {
	if setBack == 0 {
		o.note("The time was not ahead, and stays as it is.")
		return
	}
	o.note("Set the time back by %s, and revoked %s created after the new time.", setBack.Round(time.Second), plural(revoked, "session"))
}

func (o output) printRestored(r httpapi.Restored, revokedAll bool) error {
	text := fmt.Sprintf("Restored %s as of %s", plural(r.Sessions, "session"), r.TakenAt)
	if revokedAll {
		text += fmt.Sprintf(", and revoked the %d that were valid", r.Revoked)
	} else {
		o.note("Warning: revocations after %s are lost, and those sessions are valid again. Repeat them with `dsm session revoke`.", r.TakenAt)
	}
	if err := o.result(r, "%s.", text); err != nil || r.Warning == "" {
		return err
	}
	return errors.New(r.Warning)
}

// openVerified spares the upload of a damaged file. The cluster checks again,
// which also covers a pipe, since that can be read only once.
func openVerified(path string) (*os.File, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if _, err := f.Seek(0, io.SeekStart); err != nil {
		return f, nil
	}
	if err = fsm.VerifySnapshot(f); err == nil {
		_, err = f.Seek(0, io.SeekStart)
	}
	if err != nil {
		f.Close()
		return nil, fmt.Errorf("%s is not a usable backup, so nothing was changed: %w", path, err)
	}
	return f, nil
}

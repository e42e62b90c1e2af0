package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"
)

// seriesLayout names the files of a series, so that they sort by age.
const seriesLayout = "dsm-20060102T150405.000Z.dsm"

// withSeries gives the backup command --keep, so that a scheduler needs no shell
// to name a backup or to delete old ones.
func withSeries(backup *cobra.Command) *cobra.Command {
	var keep int
	backup.Flags().IntVar(&keep, "keep", 0, "take FILE for a directory, add a backup named by the time, and then keep only this many")
	saveTo := backup.RunE
	backup.RunE = func(cmd *cobra.Command, args []string) error {
		if !cmd.Flags().Changed("keep") {
			return saveTo(cmd, args)
		}
		if keep < 1 {
			return usagef("--keep must be 1 or more")
		}
		dir := args[0]
		older, err := listSeries(dir)
		if err != nil {
			return fmt.Errorf("--keep needs a directory: %w", err)
		}
		if err := saveTo(cmd, []string{filepath.Join(dir, time.Now().UTC().Format(seriesLayout))}); err != nil {
			return err
		}
		// The new one is not among these, so it stays whatever the clock says.
		for _, name := range older[:max(len(older)-(keep-1), 0)] {
			err = errors.Join(err, os.Remove(filepath.Join(dir, name)))
		}
		if err != nil {
			return fmt.Errorf("the backup was saved, but an old one could not be deleted: %w", err)
		}
		return nil
	}
	return backup
}

// listSeries returns the files in dir that --keep has named, oldest first.
func listSeries(dir string) (names []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return slices.DeleteFunc(names, func(name string) bool {
		_, err := time.Parse(seriesLayout, name)
		return err != nil
	}), err
}

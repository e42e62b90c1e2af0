package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/server"
)

// addDirectoryFlags is addConfigFlags for a command that only reads a data
// directory. It takes a node's whole command line, and shows the flags that matter.
func addDirectoryFlags(cmd *cobra.Command) {
	addConfigFlags(cmd)
	hidden := []string{"join", "insecure-http"}
	for _, f := range keyFlags {
		if f.flag != "data-dir" {
			hidden = append(hidden, f.flag)
		}
	}
	for _, flag := range hidden {
		cobra.CheckErr(cmd.Flags().MarkHidden(flag))
	}
}

func stoppedNode(cmd *cobra.Command) (server.Stopped, *config.Config, error) {
	cfg, _, err := loadConfig(cmd)
	if err != nil {
		return server.Stopped{}, nil, err
	}
	// These commands load all the data, often under the same limit as the node.
	paceCollector()
	limitHeap(cfg.Node.Ceiling())
	return server.NewStopped(cfg, server.Options{Version: releaseVersion(), Log: cmd.ErrOrStderr()}), cfg, nil
}

func backUpOffline(cmd *cobra.Command, path string) error {
	node, cfg, err := stoppedNode(cmd)
	if err != nil {
		return err
	}
	if path != standardStream && liesIn(path, cfg.Node.DataDir) {
		return usagef("%s is inside the data directory, which must stay as it is; name a file elsewhere", path)
	}
	out := newOutput(cmd)
	var found clusterapi.Inspection
	working := out.startProgress(func(bytes int64) string { return "Written " + sizeText(bytes) })
	err = out.writeWhole(path, func(file io.Writer) (err error) {
		found, err = node.Backup(io.MultiWriter(file, working))
		return err
	})
	if working.stop(); err != nil {
		return err
	}
	state := describeState(found.Format, found.Time, found.Counts)
	out.note("The backup holds the log of node %s up to %s (%s), committed or not, and the %s in its journal.",
		found.Name, timeText(state.Time), found.Last, plural(len(found.Journal), "revocation"))
	out.note("Warning: it lacks whatever reached only other nodes. Compare them with `dsm inspect`, and keep their journals.")
	for _, warning := range found.Warnings {
		out.note("Warning: %s", warning)
	}
	if path == standardStream {
		return nil
	}
	saved := struct {
		File  string `json:"file"`
		Bytes int64  `json:"bytes"`
		stateSummary
		LastTerm   uint64 `json:"last_term"`
		LastIndex  uint64 `json:"last_index"`
		Journalled int    `json:"journalled"`
	}{path, working.count.Load(), state, found.Last.Term, found.Last.Index, len(found.Journal)}
	return out.result(saved, "Saved %s to %s. Sessions: %s.", sizeText(saved.Bytes), path, state.sessionsText())
}

// liesIn reports whether a file at path would be somewhere under dir, by any name.
func liesIn(path, dir string) bool {
	wanted, err := os.Stat(dir)
	if err != nil {
		return false
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	// The system resolves each "..", so links on the way do not mislead.
	var below os.FileInfo
	for path = filepath.Dir(path); ; path = fmt.Sprint(path, string(filepath.Separator), "..") {
		info, err := os.Stat(path)
		if err != nil || below != nil && os.SameFile(info, below) {
			return false
		}
		if os.SameFile(info, wanted) {
			return true
		}
		below = info
	}
}

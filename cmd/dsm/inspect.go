package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

func inspectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect [BACKUP]",
		Short: "Describe a stopped node's data directory, or verify and describe a backup",
		Long: `With --config, describe the data directory of a stopped node: its cluster, where
its log ends, and the revocations in its journal. Nothing in it is changed.

With BACKUP, or "-" for standard input, verify all of that file and describe it.`,
		Example: "  dsm inspect --config /etc/dsm/dsm.yaml\n  dsm inspect today.dsm",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) == 0:
				return inspectDirectory(cmd)
			case cmd.Flags().Changed("config") || cmd.Flags().Changed("data-dir"):
				return usagef("name either a backup or a node's config, not both")
			}
			return newOutput(cmd).inspectBackup(args[0])
		},
	}
	addDirectoryFlags(cmd)
	return cmd
}

// stateSummary is what is said of a backup and of a data directory alike.
type stateSummary struct {
	Format        int       `json:"format"`
	Time          time.Time `json:"time,omitzero"`
	Sessions      int       `json:"sessions"`
	Active        int       `json:"active"`
	Revoked       int       `json:"revoked"`
	Expired       int       `json:"expired"`
	Tickets       int       `json:"tickets"`
	Subscriptions int       `json:"subscriptions"`
	Values        int       `json:"values"`
	Marks         int       `json:"marks"`
}

func describeState(format int, now fsm.Time, c fsm.Counts) stateSummary {
	return stateSummary{
		Format: format, Time: optionalTime(now), Sessions: c.Active + c.Revoked + c.Expired,
		Active: c.Active, Revoked: c.Revoked, Expired: c.Expired, Tickets: c.Tickets, Subscriptions: c.Subscriptions,
		Values: c.Values, Marks: c.Marks,
	}
}

func optionalTime(t fsm.Time) time.Time {
	if t == 0 {
		return time.Time{}
	}
	return t.Std().UTC()
}

func (s stateSummary) sessionsText() string {
	return fmt.Sprintf("%d active, %d revoked, %d expired", s.Active, s.Revoked, s.Expired)
}

func (s stateSummary) rows() [][]string {
	return [][]string{
		{"Format", strconv.Itoa(s.Format)},
		{"As of", timeText(s.Time)},
		{"Sessions", s.sessionsText()},
		{"Tickets", strconv.Itoa(s.Tickets)},
		{"Subscriptions", strconv.Itoa(s.Subscriptions)},
		{"Store", plural(s.Values, "value") + ", " + plural(s.Marks, "mark")},
	}
}

func (o output) inspectBackup(path string) error {
	backup := o.stdin
	if path != standardStream {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		if info, err := f.Stat(); err == nil && info.IsDir() {
			return usagef("%s is a directory; for a node's data, give its config with --config", path)
		}
		backup = f
	}
	// Loading it, as a restore does, checks more than its checksums.
	m := fsm.New()
	if err := m.Restore(backup); err != nil {
		return fmt.Errorf("%s is not a usable backup: %w", path, err)
	}
	found := struct {
		File string `json:"file"`
		stateSummary
	}{path, describeState(m.Format(), m.Now(), m.Counts())}
	return o.table(found, append([][]string{{"Backup", path + " (verified)"}}, found.rows()...))
}

type journalEntry struct {
	Realm         string    `json:"realm"`
	ID            string    `json:"id,omitempty"`
	Era           string    `json:"era,omitempty"`
	Subject       string    `json:"subject,omitempty"`
	CreatedBefore time.Time `json:"created_before,omitzero"`
	By            string    `json:"by"`
	Via           string    `json:"via"`
	Reason        string    `json:"reason"`
	ReceivedAt    time.Time `json:"received_at"`
}

func (e journalEntry) target() string {
	text := "session " + e.ID
	if e.Era != "" {
		text = "era " + e.Era
	} else if e.Subject != "" {
		text = "subject " + e.Subject
	}
	if !e.CreatedBefore.IsZero() {
		text += ", created before " + timeText(e.CreatedBefore)
	}
	return text
}

func journalEntries(journal []clusterapi.JournalEntry) []journalEntry {
	entries := make([]journalEntry, len(journal))
	for i, e := range journal {
		entries[i] = journalEntry{e.Realm, e.ID, e.Era, e.Subject, optionalTime(e.Before), e.By, e.Via, e.Reason, optionalTime(e.ReceivedAt)}
	}
	return entries
}

func inspectDirectory(cmd *cobra.Command) error {
	node, cfg, err := stoppedNode(cmd)
	if err != nil {
		if !cmd.Flags().Changed("config") && env("DSM_CONFIG") == "" {
			return usagef("name a backup, or a stopped node's config with --config")
		}
		return err
	}
	out := newOutput(cmd)
	working := out.startProgress(func(int64) string { return "Reading " + cfg.Node.DataDir })
	found, err := node.Inspect()
	working.stop()
	journal := journalEntries(found.Journal)
	if err != nil {
		if len(journal) == 0 {
			return err
		}
		out.note("Only the journal can be read.")
		return errors.Join(out.table(struct {
			Journal []journalEntry `json:"journal"`
		}{journal}, journalRows(journal)), err)
	}
	result := struct {
		Name      string `json:"name"`
		NodeID    string `json:"node_id"`
		ClusterID string `json:"cluster_id"`
		LastTerm  uint64 `json:"last_term"`
		LastIndex uint64 `json:"last_index"`
		stateSummary
		Members  []string       `json:"members"`
		Journal  []journalEntry `json:"journal"`
		Warnings []string       `json:"warnings"`
	}{
		found.Name, found.NodeID, found.ClusterID, found.Last.Term, found.Last.Index, describeState(found.Format, found.Time, found.Counts),
		append([]string{}, found.Members...), journal, append([]string{}, found.Warnings...),
	}
	rows := append([][]string{
		{"Node", found.Name + " (" + found.NodeID + ")"},
		{"Cluster", found.ClusterID},
		{"Members", strings.Join(found.Members, ", ")},
		{"Last term", strconv.FormatUint(found.Last.Term, 10)},
		{"Last index", strconv.FormatUint(found.Last.Index, 10)},
	}, result.rows()...)
	for _, warning := range found.Warnings {
		out.note("Warning: %s", warning)
	}
	if err := out.table(result, append(rows, []string{"Journal", plural(len(journal), "revocation")})); err != nil || out.json || len(journal) == 0 {
		return err
	}
	fmt.Fprintln(out.stdout)
	return out.table(nil, journalRows(journal))
}

func journalRows(journal []journalEntry) [][]string {
	rows := [][]string{{"RECEIVED", "REALM", "REVOKES", "BY", "REASON"}}
	for _, e := range journal {
		rows = append(rows, []string{timeText(e.ReceivedAt), e.Realm, e.target(), e.By, e.Reason})
	}
	return rows
}

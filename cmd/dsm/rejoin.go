package main

import (
	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/internal/server"
)

func rejoinCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "rejoin",
		Short: "Set a stopped node's data aside and keep its journal, so that it joins as a new node",
		Long: `Set a stopped node's data aside and keep its journal, so that it joins as a new node.

Use it on a node that is damaged or was removed, and on the other survivors after
"dsm recover". Nothing is deleted: the data moves into a subdirectory. The node
commits the revocations in its journal once it has joined.`,
		Example: "  dsm rejoin --config /etc/dsm/dsm.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, _, err := loadConfig(cmd)
			if err != nil {
				return err
			}
			out := newOutput(cmd)
			out.note("Warning: node %s forgets its votes and its log. The other nodes must have a quorum without it.", cfg.Node.Name)
			if err := out.confirm(cmd.Context(), yes, "Set the data in %s aside?", cfg.Node.DataDir); err != nil {
				return err
			}
			aside, err := server.SetAside(cfg)
			if err != nil {
				return err
			}
			return out.result(struct {
				OldData string `json:"old_data"`
			}{aside}, "Start node %s, and it joins as a new node. Its old data is in %s; delete that when you have no more use for it.", cfg.Node.Name, aside)
		},
	}
	addConfigFlags(cmd)
	addYesFlag(cmd, &yes)
	return cmd
}

//go:build linux

package testbed

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// status is the part of GET /cluster that the harness reads.
type status struct {
	Leader string
	Format int
	Nodes  []memberStatus
}

type memberStatus struct {
	ID, Name, Role string
	Healthy        bool
}

func (b *Bed) status(ctx context.Context, n *Node) (s status, err error) {
	body, err := b.call(ctx, n, http.MethodGet, "/cluster", "")
	if err == nil {
		err = json.Unmarshal(body, &s)
	}
	return s, err
}

// Leader returns the first node to say that it leads.
func (b *Bed) Leader(ctx context.Context) (*Node, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	voters := b.Voters()
	claims := make(chan *Node, len(voters))
	for _, n := range voters {
		go func() {
			if s, err := b.status(ctx, n); err == nil && s.Leader == n.Name {
				claims <- n
			} else {
				claims <- nil
			}
		}()
	}
	for range voters {
		if n := <-claims; n != nil {
			return n, nil
		}
	}
	return nil, errors.New("no node says that it leads")
}

// Roster checks that the cluster consists of exactly the members, healthy and
// in their roles. It returns their ids by name.
func (b *Bed) Roster(ctx context.Context) (map[string]string, error) {
	s, err := b.status(ctx, b.Voters()[0])
	if err != nil {
		return nil, err
	}
	ids := map[string]string{}
	var got, want []string
	for _, n := range s.Nodes {
		ids[n.Name] = n.ID
		got = append(got, fmt.Sprintf("%s %s healthy=%t", n.Name, n.Role, n.Healthy))
	}
	for _, n := range b.Members() {
		want = append(want, fmt.Sprintf("%s %s healthy=true", n.Name, n.Role))
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		return nil, fmt.Errorf("the members are %q, not %q", got, want)
	}
	return ids, nil
}

// Lists reports whether, in one node's view, the cluster has a member with this id.
func (b *Bed) Lists(ctx context.Context, via *Node, id string) (bool, error) {
	s, err := b.status(ctx, via)
	return slices.ContainsFunc(s.Nodes, func(m memberStatus) bool { return m.ID == id }), err
}

// Metric reads one of a node's metrics that has no labels.
func (b *Bed) Metric(ctx context.Context, n *Node, name string) (int, error) {
	page, err := b.call(ctx, n, http.MethodGet, "/metrics", "")
	if err != nil {
		return 0, err
	}
	match := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindSubmatch(page)
	if match == nil {
		return 0, fmt.Errorf("%s has no metric %s", n.Name, name)
	}
	value, err := strconv.ParseFloat(string(match[1]), 64)
	return int(value), err
}

// Operate runs a dsm command against one node, as an operator would.
func (b *Bed) Operate(ctx context.Context, via *Node, args ...string) error {
	cmd := exec.CommandContext(ctx, b.cfg.Binary, args...)
	cmd.Env = []string{"DSM_URL=" + via.URL(), "DSM_CLIENT_ID=" + ClientID, "DSM_CLIENT_SECRET=" + b.ClientSecret}
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("dsm %s: %w: %s", strings.Join(args, " "), err, bytes.TrimSpace(output))
	}
	return nil
}

// Format returns the cluster's format. A release from before formats were agreed shows none.
func (b *Bed) Format(ctx context.Context, via *Node) (int, error) {
	s, err := b.status(ctx, via)
	return s.Format, err
}

// BackupFile is where a run keeps its backup.
func (b *Bed) BackupFile() string { return filepath.Join(b.scratch, "backup.dsm") }

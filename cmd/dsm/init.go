package main

import (
	"cmp"
	"crypto/rand"
	_ "embed"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/internal/config"
)

//go:embed node.yaml.tmpl
var nodeTemplate string

const (
	defaultPort  = 7400
	portsPerNode = 10 // the step between the ports of nodes that share a host
	portsInUse   = 4
	gossipOffset = 2
	storeOffset  = 3
	maxNodes     = 9
)

// plan describes a new cluster. Its exported fields are for the template.
type plan struct {
	Nodes        []plannedNode
	PublicURL    string
	DataDir      string
	TLS          bool
	InsecureHTTP bool
	Dev          bool // the client app gets the scopes of every recipe in the manual
}

type plannedNode struct {
	Name, Host string
	port       int
}

// Address returns the address of the API (0), Raft (1), gossip (2) or the store (3).
func (n plannedNode) Address(offset int) string {
	return net.JoinHostPort(n.Host, strconv.Itoa(n.port+offset))
}

// Listen is Address as the node binds it.
func (n plannedNode) Listen(offset int) string {
	if config.IsLoopback(n.Host) {
		return n.Address(offset)
	}
	return ":" + strconv.Itoa(n.port+offset)
}

var hostName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)

func isHost(s string) bool { return hostName.MatchString(s) || net.ParseIP(s) != nil }

func newPlan(hosts []string, port int, insecure bool) (*plan, error) {
	if len(hosts) < 1 || len(hosts) > maxNodes {
		return nil, usagef("a new cluster has from 1 to %d nodes", maxNodes)
	}
	if last := 65535 - maxNodes*portsPerNode; port < 1 || port > last {
		return nil, usagef("--port must be from 1 to %d", last)
	}
	p := &plan{}
	sharing := make(map[string]int)
	for i, host := range hosts {
		if host = strings.TrimSpace(host); !isHost(host) {
			return nil, usagef("%q is not a host name or an IP address; --port sets the port", host)
		}
		p.Nodes = append(p.Nodes, plannedNode{Name: string(rune('a' + i)), Host: host, port: port + sharing[host]*portsPerNode})
		sharing[host]++
		if !config.IsLoopback(host) {
			p.TLS, p.InsecureHTTP = !insecure, insecure
		}
	}
	p.PublicURL = p.urls()[0]
	return p, nil
}

func loopbackHosts(count int) []string {
	return slices.Repeat([]string{"127.0.0.1"}, min(max(count, 0), maxNodes+1))
}

func (p *plan) urls() (urls []string) {
	scheme := "http://"
	if p.TLS {
		scheme = "https://"
	}
	for _, n := range p.Nodes {
		urls = append(urls, scheme+n.Address(0))
	}
	return urls
}

// redisURLs returns the address of each node's store, with userinfo before the host.
func (p *plan) redisURLs(userinfo string) (urls []string) {
	scheme := "redis://"
	if p.TLS {
		scheme = "rediss://"
	}
	for _, n := range p.Nodes {
		urls = append(urls, scheme+userinfo+n.Address(storeOffset))
	}
	return urls
}

// files returns the contents of every file of the plan, by name.
func (p *plan) files() (map[string]string, error) {
	files := map[string]string{"cluster.secret": newSecret(), "admin.secret": newSecret(), "app.secret": newSecret()}
	t := template.Must(template.New("node").Parse(nodeTemplate))
	for _, n := range p.Nodes {
		var text strings.Builder
		err := t.Execute(&text, struct {
			*plan
			Node    plannedNode
			DataDir string
		}{p, n, cmp.Or(p.DataDir, "data") + "/" + n.Name})
		if err != nil {
			return nil, err
		}
		files[n.Name+".yaml"] = text.String()
	}
	if !p.TLS {
		return files, nil
	}
	var hosts []string
	for _, n := range p.Nodes {
		hosts = append(hosts, n.Host)
	}
	certificates, err := newCertificateFiles(hosts)
	maps.Copy(files, certificates)
	return files, err
}

func newSecret() string {
	random := make([]byte, 32)
	rand.Read(random)
	return hex.EncodeToString(random) + "\n"
}

// write puts the plan's files in dir, and returns their paths. It overwrites
// nothing: a lost cluster secret would lock everyone out.
func (p *plan) write(dir string) (paths []string, err error) {
	files, err := p.files()
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		path := filepath.Join(dir, name)
		if _, err := os.Lstat(path); err == nil {
			return nil, fmt.Errorf("%s exists already, so nothing was written; name another directory", path)
		}
		paths = append(paths, path)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	for _, path := range paths {
		if err := os.WriteFile(path, []byte(files[filepath.Base(path)]), 0o600); err != nil {
			return nil, err
		}
	}
	return paths, nil
}

func initCommand() *cobra.Command {
	var (
		hosts        []string
		nodes, port  int
		dir, dataDir string
		insecure     bool
	)
	cmd := &cobra.Command{
		Use:   "init [DIR]",
		Short: "Write the configs and fresh secrets of a new cluster",
		Long: `Write one config for each node of a new cluster, and fresh secrets, into DIR
(default dsm-cluster). For hosts off loopback it adds a certificate, and the
authority with which ` + "`dsm certificate`" + ` renews it and adds hosts.`,
		Example: "  dsm init\n  dsm init prod --hosts 10.0.0.1,10.0.0.2,10.0.0.3 --data-dir /var/lib/dsm",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 {
				dir = args[0]
			}
			if !cmd.Flags().Changed("hosts") {
				hosts = loopbackHosts(nodes)
			}
			p, err := newPlan(hosts, port, insecure)
			if err != nil {
				return err
			}
			p.DataDir = strings.TrimRight(dataDir, "/")
			paths, err := p.write(dir)
			if err != nil {
				return err
			}
			if out := newOutput(cmd); out.json {
				return writeJSON(out.stdout, struct {
					Files     []string `json:"files"`
					URLs      []string `json:"urls"`
					RedisURLs []string `json:"redis_urls"`
				}{paths, p.urls(), p.redisURLs("")})
			}
			p.explain(cmd.OutOrStdout(), dir)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&dir, "dir", "dsm-cluster", "the same as DIR")
	flags.IntVar(&nodes, "nodes", 3, "how many nodes to run on this machine")
	flags.StringSliceVar(&hosts, "hosts", nil, "the name or IP address of each node's machine")
	flags.IntVar(&port, "port", defaultPort, "the API's port; Raft, gossip and the store take the next three")
	flags.StringVar(&dataDir, "data-dir", "", "the directory under which nodes keep data (default: data, beside the config)")
	flags.BoolVar(&insecure, "insecure-http", false, "serve plain HTTP off loopback, as behind a proxy that ends TLS")
	cmd.MarkFlagsMutuallyExclusive("nodes", "hosts")
	return cmd
}

func (p *plan) explain(w io.Writer, dir string) {
	path := func(name string) string { return shellWord(filepath.Join(dir, name)) }
	fmt.Fprintf(w, "Wrote the configs and secrets of %s to %s. Keep the secrets safe.\n\n", plural(len(p.Nodes), "node"), safeText(dir))
	if p.TLS {
		fmt.Fprintf(w, "No node needs %s. Keep it here, to renew the certificate or add hosts with `dsm certificate`.\n", authorityKeyFile)
	}
	if p.TLS || p.InsecureHTTP {
		fmt.Fprintln(w, "Copy the directory to each machine, and start one node on each, in the order of --hosts:")
	} else {
		fmt.Fprintln(w, "Start each node:")
	}
	for _, n := range p.Nodes {
		fmt.Fprintf(w, "  dsm server --config %s\n", path(n.Name+".yaml"))
	}
	fmt.Fprintf(w, "\nThen see that they are well:\n  export DSM_URL=%s\n", shellWord(strings.Join(p.urls(), ",")))
	fmt.Fprintf(w, "  export DSM_CLIENT_ID=admin DSM_CLIENT_SECRET=\"$(cat %s)\"\n", path("admin.secret"))
	if p.TLS {
		fmt.Fprintf(w, "  export DSM_CA_FILE=%s\n", path(authorityCertFile))
	}
	fmt.Fprintln(w, "  dsm status --wait 1m")
	fmt.Fprintf(w, "\nGive an application's Redis session store the URL of any node:\n  export REDIS_URL=\"%s\"\n", p.redisURLs("app:$(cat " + path("app.secret") + ")@")[0])
	if p.TLS {
		fmt.Fprintf(w, "Its Redis client must trust %s.\n", path(authorityCertFile))
	}
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_./:,@-]+$`)

func shellWord(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(safeText(s), "'", `'\''`) + "'"
}

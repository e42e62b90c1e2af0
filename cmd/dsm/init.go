package main

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	_ "embed"
	"encoding/hex"
	"encoding/pem"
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
	"time"

	"github.com/spf13/cobra"

	"github.com/dsm-cluster/dsm/internal/config"
)

//go:embed node.yaml.tmpl
var nodeTemplate string

const (
	defaultPort  = 7400
	portsPerNode = 10 // the step between the ports of nodes that share a host
	maxNodes     = 9
	// certificateLife is the longest that Apple's systems accept.
	certificateLife = 825 * config.Day
)

// plan describes a new cluster. Its exported fields are for the template.
type plan struct {
	Nodes        []plannedNode
	PublicURL    string
	DataDir      string
	TLS          bool
	InsecureHTTP bool
}

type plannedNode struct {
	Name, Host string
	port       int
}

// Address returns the address of the API (0), Raft (1) or gossip (2).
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
		if host = strings.TrimSpace(host); !hostName.MatchString(host) && net.ParseIP(host) == nil {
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
	var err error
	if p.TLS {
		files["tls.crt"], files["tls.key"], err = p.selfSignedCertificate()
	}
	return files, err
}

func newSecret() string {
	random := make([]byte, 32)
	rand.Read(random)
	return hex.EncodeToString(random) + "\n"
}

func (p *plan) selfSignedCertificate() (certPEM, keyPEM string, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return "", "", err
	}
	cert := &x509.Certificate{
		Subject:     pkix.Name{CommonName: "dsm"},
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().Add(certificateLife - time.Hour),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	hosts := []string{"localhost", "127.0.0.1"}
	for _, n := range p.Nodes {
		hosts = append(hosts, n.Host)
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			cert.IPAddresses = append(cert.IPAddresses, ip)
		} else {
			cert.DNSNames = append(cert.DNSNames, host)
		}
	}
	certDER, err := x509.CreateCertificate(rand.Reader, cert, cert, key.Public(), key)
	if err != nil {
		return "", "", err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return encode("CERTIFICATE", certDER), encode("PRIVATE KEY", keyDER), err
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
(default dsm-cluster). For hosts off loopback it adds a self-signed certificate.`,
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
					Files []string `json:"files"`
					URLs  []string `json:"urls"`
				}{paths, p.urls()})
			}
			p.explain(cmd.OutOrStdout(), dir)
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&dir, "dir", "dsm-cluster", "the same as DIR")
	flags.IntVar(&nodes, "nodes", 3, "how many nodes to run on this machine")
	flags.StringSliceVar(&hosts, "hosts", nil, "the name or IP address of each node's machine")
	flags.IntVar(&port, "port", defaultPort, "the API's port; Raft and gossip take the next two")
	flags.StringVar(&dataDir, "data-dir", "", "the directory under which nodes keep data (default: data, beside the config)")
	flags.BoolVar(&insecure, "insecure-http", false, "serve plain HTTP off loopback, as behind a proxy that ends TLS")
	cmd.MarkFlagsMutuallyExclusive("nodes", "hosts")
	return cmd
}

func (p *plan) explain(w io.Writer, dir string) {
	path := func(name string) string { return shellWord(filepath.Join(dir, name)) }
	fmt.Fprintf(w, "Wrote the configs and secrets of %s to %s. Keep the secrets safe.\n\n", plural(len(p.Nodes), "node"), safeText(dir))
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
		fmt.Fprintf(w, "  export DSM_CA_FILE=%s\n", path("tls.crt"))
	}
	fmt.Fprintln(w, "  dsm status --wait 1m")
}

var plainWord = regexp.MustCompile(`^[A-Za-z0-9_./:,-]+$`)

func shellWord(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(safeText(s), "'", `'\''`) + "'"
}

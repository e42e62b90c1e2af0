package deploytest

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// pods runs pods as containers of the real image, on a network of their own, with
// the arguments, variables, mounts and user that their specs give. A volume stands
// for a claim, and directories for the config map and the secret.
type pods struct {
	prefix          string // of every name in Docker
	config, secrets string
	lastIP          netip.Addr
}

func docker(args ...string) (string, error) {
	return shell{}.try(append([]string{"docker"}, args...)...)
}

func newPods(t *testing.T) *pods {
	t.Helper()
	p := &pods{prefix: fmt.Sprint("dsmtest-pods", os.Getpid()), config: t.TempDir(), secrets: t.TempDir()}
	host := shell{env: []string{"DSM_IMAGE=" + p.prefix, "VERSION=" + testVersion}}
	host.run(t, "../image.sh")
	t.Cleanup(func() {
		for _, container := range strings.Fields(host.run(t, "docker", "ps", "--all", "--quiet", "--filter", "label="+p.prefix)) {
			if t.Failed() {
				log, _ := host.command("docker", "logs", "--tail", "15", container).CombinedOutput()
				t.Logf("%s", log)
			}
			host.run(t, "docker", "rm", "--force", "--volumes", container)
		}
		for _, volume := range strings.Fields(host.run(t, "docker", "volume", "ls", "--quiet", "--filter", "label="+p.prefix)) {
			host.run(t, "docker", "volume", "rm", volume)
		}
		host.run(t, "docker", "rmi", p.prefix)
		host.run(t, "docker", "network", "rm", p.prefix)
	})
	// A pod must know its address before it starts, and Docker lets one be chosen only in a subnet that was.
	host.run(t, "docker", "network", "create", "--internal", p.prefix)
	subnet := host.run(t, "docker", "network", "inspect", "--format", "{{(index .IPAM.Config 0).Subnet}}", p.prefix)
	host.run(t, "docker", "network", "rm", p.prefix)
	host.run(t, "docker", "network", "create", "--internal", "--subnet", subnet, p.prefix)
	p.lastIP = netip.MustParsePrefix(subnet).Addr().Next() // the gateway's
	testkit.NoError(t, os.Chmod(p.config, 0o755))
	testkit.NoError(t, os.Chmod(p.secrets, 0o755))
	return p
}

func (p *pods) name(object string) string { return p.prefix + "-" + object }

func putFile(dir, name, content string) error {
	return os.WriteFile(filepath.Join(dir, name), []byte(content), 0o644)
}

// claim makes a volume if there is none. Its first mount gives it the image's user, as fsGroup would.
func (p *pods) claim(name string) error {
	if _, err := docker("volume", "inspect", p.name(name)); err == nil {
		return nil
	}
	if _, err := docker("volume", "create", "--label", p.prefix, p.name(name)); err != nil {
		return err
	}
	_, err := docker("run", "--rm", "--network", "none", "--volume", p.name(name)+":/var/lib/dsm", p.prefix, "version")
	return err
}

// start gives each pod a new address, as Kubernetes does.
func (p *pods) start(name string, spec corev1.PodSpec, hostNames ...string) error {
	p.lastIP = p.lastIP.Next()
	container := spec.Containers[0]
	args := []string{
		"run", "--detach", "--name", p.name(name), "--label", p.prefix, "--network", p.prefix, "--ip", p.lastIP.String(), "--no-healthcheck",
		"--dns", "127.0.0.1", // nothing listens there, so a name that is no pod's is not looked up elsewhere
		"--user", fmt.Sprint(*spec.SecurityContext.RunAsUser, ":", *spec.SecurityContext.RunAsGroup),
		fmt.Sprint("--read-only=", *container.SecurityContext.ReadOnlyRootFilesystem), "--cap-drop", "ALL",
	}
	for _, host := range hostNames {
		args = append(args, "--network-alias", host)
	}
	for _, v := range container.Env {
		args = append(args, "--env", variable(v, map[string]string{"metadata.name": name, "status.podIP": p.lastIP.String()}))
	}
	sources := make(map[string]string)
	for _, v := range spec.Volumes {
		switch {
		case v.PersistentVolumeClaim != nil:
			sources[v.Name] = p.name(v.PersistentVolumeClaim.ClaimName)
		case v.ConfigMap != nil && v.ConfigMap.Name == "dsm":
			sources[v.Name] = p.config
		case v.Secret != nil && v.Secret.SecretName == "dsm":
			sources[v.Name] = p.secrets
		}
	}
	for _, mount := range container.VolumeMounts {
		args = append(args, "--volume", sources[mount.Name]+":"+mount.MountPath)
	}
	_, err := docker(append(append(args, p.prefix), container.Args...)...)
	return err
}

// inspect fails if there is no such pod.
func (p *pods) inspect(name, format string) (string, error) {
	return docker("container", "inspect", "--format", format, p.name(name))
}

func (p *pods) exists(name string) bool {
	_, err := p.inspect(name, "{{.Id}}")
	return err == nil
}

func (p *pods) ready(name string) error {
	_, err := docker("exec", p.name(name), "dsm", "health")
	return err
}

func (p *pods) remove(name string) error {
	if _, err := docker("stop", p.name(name)); err != nil {
		return err
	}
	_, err := docker("rm", "--volumes", p.name(name))
	return err
}

package deploytest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestSystemdUnits(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"dsm.service", "dsm-backup.service", "dsm-backup.timer"} {
		// The verifier wants the unit's programs to exist.
		unit := strings.ReplaceAll(readFile(t, "../systemd/"+name), "/usr/local/bin/dsm", binary())
		file := writeFile(t, filepath.Join(dir, name), unit)

		// It exits with 0 after a mere warning, such as one about an unknown key.
		out, err := shell{}.command("systemd-analyze", "verify", file).CombinedOutput()
		if err != nil || strings.Contains(string(out), name+":") {
			t.Errorf("systemd-analyze verify: %v\n%s", err, out)
		}
		if filepath.Ext(name) == ".service" {
			// Exposure runs from 0 to 100; a unit with no hardening has 96.
			shell{}.run(t, "systemd-analyze", "security", "--offline=true", "--threshold=15", file)
		}
	}
}

// machine is a container without a network in which systemd runs. It has this
// machine's programs, read-only, but none of its units or settings.
type machine struct {
	t    *testing.T
	name string
}

func bootMachine(t *testing.T) machine {
	t.Helper()
	m := machine{t, fmt.Sprint("dsmtest-systemd-", os.Getpid())}
	root, units := t.TempDir(), t.TempDir()
	for _, dir := range []string{"bin", "sbin", "lib", "lib64"} {
		testkit.NoError(t, os.Symlink("usr/"+dir, filepath.Join(root, dir)))
	}
	for name, content := range map[string]string{
		"etc/passwd": "root:x:0:0::/:/bin/sh\n", "etc/group": "root:x:0:\n", "etc/machine-id": "", "var/tmp/.keep": "",
		"etc/pam.d/runuser": "auth sufficient pam_rootok.so\nsession required pam_permit.so\n",
	} {
		writeFile(t, filepath.Join(root, name), content)
	}
	for _, target := range []string{"sysinit", "basic", "multi-user", "timers", "network-online"} {
		writeFile(t, filepath.Join(units, target+".target"), "[Unit]\nDefaultDependencies=no\nAllowIsolate=yes\n")
	}
	writeFile(t, filepath.Join(units, "service.d", "log.conf"), "[Service]\nStandardOutput=append:/run/services.log\n")
	host := shell{dir: root, env: []string{"NAME=" + m.name}}
	host.run(t, "sh", "-ec", `chmod -R a+rX . && tar --owner=0 --group=0 -c . | docker import - "$NAME"`)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(host.try("docker", "logs", "--tail", "30", m.name))
			t.Log(m.try("tail -n 40 /run/services.log"))
		}
		host.run(t, "sh", "-c", `docker rm -f "$NAME"; docker rmi "$NAME"`)
	})
	// systemd needs to write to the container's own control groups, and to mount and see processes for its sandboxes.
	const boot = `for group in /sys/fs/cgroup /sys/fs/cgroup/systemd; do mount -o remount,bind,rw $group; done
		exec /usr/lib/systemd/systemd --unit=multi-user.target --log-target=console`
	host.run(t, "docker", "run", "--detach", "--tty", "--name", m.name, "--network", "none", "--add-host", "a.test:127.0.0.1",
		"--cgroupns", "private", "--cap-add", "SYS_ADMIN", "--cap-add", "SYS_PTRACE", "--security-opt", "apparmor=unconfined", "--env", "container=docker",
		"--volume", "/usr:/usr:ro", "--volume", units+":/usr/lib/systemd/system:ro", "--volume", filepath.Join(release, archiveName)+":/archive:ro",
		"--tmpfs", "/run", "--tmpfs", "/tmp", "--tmpfs", "/usr/local/bin:exec,mode=755",
		"--tmpfs", "/usr/lib/systemd/system-generators", "--tmpfs", "/usr/lib/sysusers.d",
		m.name, "sh", "-c", boot)
	m.await("systemctl is-active multi-user.target", "active")
	m.run("mkdir -p /home /etc/systemd/system && cp -R /archive/dsm /archive/deploy /home")
	return m
}

// try runs a script as root, and agrees to whatever it asks.
func (m machine) try(script string) (string, error) {
	return shell{}.try("docker", "exec", m.name, "sh", "-c", `cd /home; yes yes | sh -ec "$0"`, script)
}

func (m machine) run(script string) string {
	m.t.Helper()
	out, err := m.try(script)
	testkit.NoError(m.t, err)
	return out
}

func (m machine) await(script, want string) {
	m.t.Helper()
	testkit.Eventually(m.t, func() error {
		if out, err := m.try(script); err != nil || !strings.Contains(out, want) {
			return errors.Join(err, fmt.Errorf("%s gives %q, want %q", script, out, want))
		}
		return nil
	})
}

func TestSystemdRunsTheManual(t *testing.T) {
	m := bootMachine(t)
	const status = "systemctl show dsm -p StatusText --value"
	const outcome = "for p in ActiveState ExecMainStatus NRestarts; do systemctl show dsm -p $p --value; done | xargs"
	refusesToStart := func(why string) {
		t.Helper()
		if _, err := m.try("systemctl restart dsm"); err == nil {
			t.Errorf("systemctl restart succeeds with %s", why)
		}
		m.await(outcome, "failed 78 0")
	}

	t.Log("the first node starts alone")
	m.run("./dsm init prod --hosts a.test,b.test,c.test --data-dir /var/lib/dsm")
	m.run(manualBlocks(t, "systemd")[0])
	m.await(status, "Not serving: this node is waiting")

	t.Log("it goes on without the others")
	m.run(`sed -i -e '/[bc].test:7402/d' -e 's/expect: 3/expect: 1/' /etc/dsm/dsm.yaml; systemctl restart dsm`)
	m.await(status, "Serving")
	m.await(`printf 'PING\r\nQUIT\r\n' | openssl s_client -quiet -CAfile prod/ca.crt -connect 127.0.0.1:7403 2>&1 || true`, "-NOAUTH")
	m.run("systemctl reload dsm")
	m.await("cat /run/services.log", "config reloaded")

	t.Log("a crash is worth a restart")
	m.run("systemctl kill --signal=KILL dsm")
	m.await(outcome, "active 0 1")
	m.await(status, "Serving")

	m.run(manualBlocks(t, "Back up with a timer")[0])
	m.run("dsm inspect /var/lib/dsm-backups/dsm-*.dsm")
	m.await("systemctl list-timers", "dsm-backup.service")

	recovery := manualBlocks(t, "Recover or replace under systemd")[0]
	m.run(recovery)
	m.await(status, "Serving")

	m.run("echo 'colour: red' >> /etc/dsm/dsm.yaml")
	refusesToStart("a bad config")
	m.run("sed -i '$d' /etc/dsm/dsm.yaml; echo rubbish > /var/lib/dsm/a/raft.db")
	refusesToStart("a damaged directory")
	m.run("runuser -u dsm -- dsm rejoin --config /etc/dsm/dsm.yaml; systemctl start dsm")
	m.await(status, "Serving")
}

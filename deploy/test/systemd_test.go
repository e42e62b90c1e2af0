package deploytest

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestSystemdUnit(t *testing.T) {
	// The verifier wants the unit's programs to exist.
	unit := strings.ReplaceAll(readFile(t, "../systemd/dsm.service"), "/usr/local/bin/dsm", binary())
	file := writeFile(t, filepath.Join(t.TempDir(), "dsm.service"), unit)

	// It exits with 0 after a mere warning, such as one about an unknown key.
	out, err := shell{}.command("systemd-analyze", "verify", file).CombinedOutput()
	if err != nil || strings.Contains(string(out), "dsm.service:") {
		t.Errorf("systemd-analyze verify: %v\n%s", err, out)
	}
	// Exposure runs from 0 to 100; a unit with no hardening has 96.
	shell{}.run(t, "systemd-analyze", "security", "--offline=true", "--threshold=15", file)
}

func TestSystemdUser(t *testing.T) {
	root := t.TempDir()
	writeFile(t, filepath.Join(root, "etc/sysusers.d/dsm.conf"), readFile(t, "../systemd/dsm.sysusers"))
	shell{}.run(t, "systemd-sysusers", "--root", root)
	if users := readFile(t, filepath.Join(root, "etc/passwd")); !strings.HasPrefix(users, "dsm:") {
		t.Errorf("the users made are %q", users)
	}
}

package deploytest

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

// TestKubernetesRunsTheManual takes one cluster through the procedures of docs/deploy.md, as they are written.
func TestKubernetesRunsTheManual(t *testing.T) {
	k := newKube(t)
	run := func(script string) string {
		t.Helper()
		return k.shell.run(t, "bash", "-ec", script)
	}
	follow := func(heading string) string {
		t.Helper()
		t.Log(heading)
		return run(strings.Join(manualBlocks(t, heading), ""))
	}
	refused := func(script, cause string) {
		t.Helper()
		if _, err := k.shell.try("bash", "-ec", script); err == nil || !strings.Contains(err.Error(), cause) {
			t.Fatalf("%s gives %v, want a failure with %q", script, err, cause)
		}
	}
	// The manifests' clients cannot create sessions, so the data comes from a backup.
	source := startCluster(t)
	source.admin(t).createSession("kept", "ada")
	source.CLI("backup", k.shell.dir+"/seed.dsm")
	for _, n := range source.Nodes {
		n.Kill()
	}
	expectKept := func(pod string) {
		t.Helper()
		if record := run("kubectl exec " + pod + " -- dsm session get kept"); !strings.Contains(record, "ada") {
			t.Fatalf("pod %s has %s", pod, record)
		}
	}

	follow("Kubernetes")
	run("kubectl exec -i dsm-0 -- dsm restore - < seed.dsm || true") // it warns of the other cluster secret
	run("kubectl exec dsm-0 -- dsm keys rotate --drop-old")
	expectKept("dsm-1")

	follow("Roll out a change")
	if evicted := k.takeEvicted(); !slices.Equal(evicted, []string{"dsm-2", "dsm-1", "dsm-0"}) {
		t.Errorf("the rollout evicted %v", evicted)
	}
	k.shell.run(t, "docker", "stop", k.name("dsm-1"))
	refused("WAIT=0 deploy/kubernetes/restart.sh", "cannot spare dsm-2")
	if evicted := k.takeEvicted(); len(evicted) > 0 {
		t.Errorf("with one pod down the rollout evicted %v", evicted)
	}

	follow("Replace a pod")
	expectKept("dsm-1")
	refused("deploy/kubernetes/run.sh dsm-1 rejoin --yes", "still exists")
	follow("Mend a damaged pod")
	expectKept("dsm-1")

	saved := regexp.MustCompile(`/backups/\S+\.dsm`).FindString(follow("Back up and restore on Kubernetes"))
	k.shell.run(t, binary(), "inspect", "today.dsm")
	refused(`deploy/kubernetes/run.sh backups inspect "/backups/it's, not there"`, "/backups/it's, not there")

	follow("Recover on Kubernetes")
	expectKept("dsm-0")

	t.Log("a restore, after the loss of every volume")
	run(`kubectl scale statefulset/dsm --replicas=0
		for i in 0 1 2; do kubectl delete pvc/data-dsm-$i; done
		kubectl scale statefulset/dsm --replicas=3
		kubectl exec dsm-0 -- dsm status --wait 1m --tolerance 1
		deploy/kubernetes/run.sh backups restore ` + saved)
	expectKept("dsm-2")
}

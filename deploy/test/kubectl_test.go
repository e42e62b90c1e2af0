package deploytest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/wait"
)

// kube stands in for kubectl and a control plane. It knows the commands of the
// manual and the scripts, and refuses any other.
type kube struct {
	*pods
	manifests
	decoder runtime.Decoder
	// shell has this kubectl on its path, and the unpacked archive's deploy/ in its directory.
	shell shell

	mu       sync.Mutex
	replicas int      // zero also while there is no StatefulSet
	doomed   []string // claims that go once their pod has
	evicted  []string
}

const kubectlScript = `#!/bin/sh
input=/dev/null
case "$*" in *"-f -" | "exec -i"*) input=- ;; esac
{ printf '%%s\0' $# "$@"; cat $input; } | curl -s --noproxy '*' --fail-with-body --data-binary @- %s
`

func newKube(t *testing.T) *kube {
	t.Helper()
	k := &kube{pods: newPods(t), manifests: decodeManifests(t), decoder: strictDecoder(t)}
	server := httptest.NewServer(k)
	t.Cleanup(server.Close)
	dir := t.TempDir()
	testkit.NoError(t, os.WriteFile(filepath.Join(dir, "kubectl"), fmt.Appendf(nil, kubectlScript, server.URL), 0o700))
	testkit.NoError(t, os.Symlink(filepath.Join(release, archiveName, "deploy"), filepath.Join(dir, "deploy")))
	k.shell = shell{dir: dir, env: []string{"PATH=" + dir + ":" + os.Getenv("PATH")}}
	return k
}

func (k *kube) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	countText, rest, _ := strings.Cut(string(body), "\x00")
	count, _ := strconv.Atoi(countText)
	parts := strings.SplitN(rest, "\x00", count+1)
	k.mu.Lock()
	defer k.mu.Unlock()
	out, err := k.command(parts[:count], parts[count])
	if err == nil && !slices.Contains([]string{"get", "exec", "wait", "logs"}, parts[0]) {
		err = k.reconcile()
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	_, _ = io.WriteString(w, out)
}

func podName(i int) string { return fmt.Sprint("dsm-", i) }

// reconcile starts the set's missing pods, and leaves the others as they are.
func (k *kube) reconcile() error {
	for _, claim := range k.doomed {
		if _, err := docker("volume", "rm", k.name(claim)); err == nil {
			k.doomed = nil
		}
	}
	for i := range k.replicas {
		name, spec := podName(i), *k.set.Spec.Template.Spec.DeepCopy()
		if k.exists(name) {
			continue
		}
		volume := k.set.Spec.VolumeClaimTemplates[0].Name
		claim := &corev1.PersistentVolumeClaimVolumeSource{ClaimName: volume + "-" + name}
		spec.Volumes = append(spec.Volumes, corev1.Volume{Name: volume, VolumeSource: corev1.VolumeSource{PersistentVolumeClaim: claim}})
		if err := errors.Join(k.claim(claim.ClaimName), k.start(name, spec, name+"."+k.set.Spec.ServiceName, "dsm")); err != nil {
			return err
		}
	}
	return nil
}

func (k *kube) command(args []string, input string) (string, error) {
	line := strings.Join(args, " ")
	is := func(prefix string) bool { return strings.HasPrefix(line, prefix) }
	switch object := path.Base(args[1]); {
	case is("get "):
		return k.get(args[1], strings.Join(args[2:], " "))
	case is("exec "):
		dashes := slices.Index(args, "--")
		cmd := shell{}.command(append([]string{"docker", "exec", "--interactive", k.name(args[dashes-1])}, args[dashes+1:]...)...)
		var problems strings.Builder
		cmd.Stdin, cmd.Stderr = strings.NewReader(input), &problems
		out, err := cmd.Output()
		if err != nil {
			err = fmt.Errorf("%w\n%s%s", err, out, &problems)
		}
		return string(out), err
	case is("wait "):
		return "", wait.Until(context.Background(), testkit.Patience, 300*time.Millisecond, func() error { return k.condition(args[1], args[2]) })
	case is("logs "):
		out, err := shell{}.command("docker", "logs", k.name(object)).CombinedOutput()
		return string(out), err
	case is("create secret generic dsm "):
		var err error
		for _, literal := range args[4:] {
			name, value, _ := strings.Cut(strings.TrimPrefix(literal, "--from-literal="), "=")
			err = errors.Join(err, putFile(k.secrets, name, value))
		}
		return "", err
	case line == "apply -f deploy/kubernetes/":
		k.replicas = int(*k.set.Spec.Replicas)
		return "", errors.Join(k.claim("dsm-backups"), putFile(k.pods.config, "dsm.yaml", k.manifests.config.Data["dsm.yaml"]))
	case line == "create -f -":
		var pod corev1.Pod
		if _, _, err := k.decoder.Decode([]byte(input), nil, &pod); err != nil || pod.Labels[nameLabel] == "dsm" {
			return "", errors.Join(err, fmt.Errorf("a bad pod, or one that passes for a node:\n%s", input))
		}
		return "", k.start(pod.Name, pod.Spec)
	case is("create job ") && args[3] == "--from=cronjob/"+k.backup.Name:
		return "", k.start(args[2], k.backup.Spec.JobTemplate.Spec.Template.Spec)
	case is("create --raw "):
		return "", k.evict(args[2], input)
	case is("scale statefulset/dsm --replicas="):
		want, err := strconv.Atoi(strings.TrimPrefix(args[2], "--replicas="))
		for i := want; i < k.replicas; i++ {
			err = errors.Join(err, k.remove(podName(i)))
		}
		k.replicas = want
		return "", err
	case line == "delete statefulset/dsm --cascade=orphan":
		k.replicas = 0
		return "", nil
	case is("delete pod/"), is("delete job/"):
		return "", k.remove(object)
	case is("delete pvc/"):
		k.doomed = append(k.doomed, object)
		return "", nil
	}
	return "", fmt.Errorf("the stand-in does not know: kubectl %s", line)
}

func (k *kube) get(object, options string) (string, error) {
	kind, name, _ := strings.Cut(object, "/")
	switch kind + " " + options {
	case "statefulset -o jsonpath={.metadata.namespace}":
		return "sessions", nil
	case "statefulset -o jsonpath={.spec.replicas}":
		return strconv.Itoa(k.replicas), nil
	case "pod -o jsonpath={.metadata.uid}":
		return k.inspect(name, "{{.Id}}")
	case "pod -o jsonpath={.status.phase}":
		return k.phase(name)
	case "pod --ignore-not-found -o name":
		if k.exists(name) {
			return object, nil
		}
		return "", nil
	case "pvc -o name":
		return docker("volume", "inspect", k.name(name))
	}
	return "", fmt.Errorf("the stand-in cannot get %s %s", object, options)
}

func (k *kube) phase(name string) (string, error) {
	return k.inspect(name, "{{if .State.Running}}Running{{else if eq .State.ExitCode 0}}Succeeded{{else}}Failed{{end}}")
}

func (k *kube) condition(want, object string) error {
	switch want {
	case "--for=condition=Ready":
		return k.ready(path.Base(object))
	case "--for=jsonpath={.status.readyReplicas}=3":
		return errors.Join(k.ready("dsm-0"), k.ready("dsm-1"), k.ready("dsm-2"))
	case "--for=condition=complete":
		if phase, _ := k.phase(path.Base(object)); phase == "Succeeded" {
			return nil
		}
	case "--for=delete":
		if !slices.ContainsFunc([]string{"dsm-0", "dsm-1", "dsm-2"}, k.exists) {
			return nil
		}
	}
	return fmt.Errorf("still waiting %s %s", want, object)
}

// evict deletes a pod unless that would overspend the disruption budget.
func (k *kube) evict(url, body string) error {
	var eviction policyv1.Eviction
	if err := json.Unmarshal([]byte(body), &eviction); err != nil || url != "/api/v1/namespaces/sessions/pods/"+eviction.Name+"/eviction" {
		return fmt.Errorf("a bad eviction at %s: %s", url, body)
	}
	down := 0
	for i := range k.replicas {
		if podName(i) == eviction.Name || k.ready(podName(i)) != nil {
			down++
		}
	}
	if down > k.budget.Spec.MaxUnavailable.IntValue() {
		return errors.New("the eviction would break the disruption budget")
	}
	k.evicted = append(k.evicted, eviction.Name)
	return k.remove(eviction.Name)
}

func (k *kube) takeEvicted() (names []string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	names, k.evicted = k.evicted, nil
	return names
}

package deploytest

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	batchv1 "k8s.io/api/batch/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	policyv1 "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

const nameLabel = "app.kubernetes.io/name"

type manifests struct {
	set      *appsv1.StatefulSet
	budget   *policyv1.PodDisruptionBudget
	config   *corev1.ConfigMap
	backup   *batchv1.CronJob
	network  *networkingv1.NetworkPolicy
	services map[string]*corev1.Service
}

// strictDecoder refuses unknown, repeated and wrongly capitalised fields.
func strictDecoder(t *testing.T) runtime.Decoder {
	scheme := runtime.NewScheme()
	builder := runtime.NewSchemeBuilder(appsv1.AddToScheme, batchv1.AddToScheme, corev1.AddToScheme, networkingv1.AddToScheme, policyv1.AddToScheme)
	testkit.NoError(t, builder.AddToScheme(scheme))
	return serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
}

func decodeManifests(t *testing.T) manifests {
	t.Helper()
	files, err := filepath.Glob("../kubernetes/*.yaml")
	testkit.NoError(t, err)
	decoder := strictDecoder(t)
	m := manifests{services: map[string]*corev1.Service{}}
	for _, file := range files {
		for document := range strings.SplitSeq(readFile(t, file), "\n---\n") {
			object, _, err := decoder.Decode([]byte(document), nil, nil)
			switch o := object.(type) {
			case *appsv1.StatefulSet:
				m.set = o
			case *policyv1.PodDisruptionBudget:
				m.budget = o
			case *corev1.ConfigMap:
				m.config = o
			case *batchv1.CronJob:
				m.backup = o
			case *networkingv1.NetworkPolicy:
				m.network = o
			case *corev1.Service:
				m.services[o.Name] = o
			}
			if err != nil {
				t.Fatalf("%s: %v", file, err)
			}
		}
	}
	return m
}

func TestKubernetesDecodingIsStrict(t *testing.T) {
	misspelt := strings.Replace(readFile(t, "../kubernetes/statefulset.yaml"), "readinessProbe", "readinessprobe", 1)
	if _, _, err := strictDecoder(t).Decode([]byte(misspelt), nil, nil); !runtime.IsStrictDecodingError(err) {
		t.Fatalf("a misspelt field gives %v", err)
	}
}

func TestKubernetesManifestsFitTogether(t *testing.T) {
	m := decodeManifests(t)
	pod := m.set.Spec.Template
	container := pod.Spec.Containers[0]
	peers := m.services[m.set.Spec.ServiceName].Spec
	spread := pod.Spec.TopologySpreadConstraints[0]
	selectsPods := func(selector map[string]string) bool { return maps.Equal(selector, pod.Labels) }

	for claim, holds := range map[string]bool{
		"pods start together":          m.set.Spec.PodManagementPolicy == appsv1.ParallelPodManagement,
		"no update deletes a pod":      m.set.Spec.UpdateStrategy.Type == appsv1.OnDeleteStatefulSetStrategyType,
		"a backup is no node":          m.backup.Spec.JobTemplate.Spec.Template.Labels[nameLabel] != pod.Labels[nameLabel],
		"a backup has the same image":  m.backup.Spec.JobTemplate.Spec.Template.Spec.Containers[0].Image == container.Image,
		"all its memory is reserved":   container.Resources.Requests.Memory().Equal(*container.Resources.Limits.Memory()),
		"the set owns its pods":        selectsPods(m.set.Spec.Selector.MatchLabels),
		"unready peers are published":  peers.ClusterIP == corev1.ClusterIPNone && peers.PublishNotReadyAddresses && selectsPods(peers.Selector),
		"one pod is evicted at a time": m.budget.Spec.MaxUnavailable.IntValue() == 1 && selectsPods(m.budget.Spec.Selector.MatchLabels),
		"pods spread across zones":     spread.TopologyKey == corev1.LabelTopologyZone && selectsPods(spread.LabelSelector.MatchLabels),
		"readiness needs a lease":      container.ReadinessProbe.HTTPGet.Path == "/readyz",
		"applications reach the store": slices.ContainsFunc(m.services["dsm"].Spec.Ports, func(p corev1.ServicePort) bool { return p.Name == "redis" }),
		"the policy covers the pods":   selectsPods(m.network.Spec.PodSelector.MatchLabels),
		"liveness needs no quorum":     container.LivenessProbe.HTTPGet.Path == "/healthz",
	} {
		if !holds {
			t.Errorf("it is not so that %s", claim)
		}
	}
	for _, service := range m.services {
		for _, port := range service.Spec.Ports {
			if !selectsPods(service.Spec.Selector) || !slices.ContainsFunc(container.Ports, func(p corev1.ContainerPort) bool {
				return p.Name == port.TargetPort.StrVal && p.ContainerPort == port.Port && p.Protocol == port.Protocol
			}) {
				t.Errorf("port %s of service %s leads nowhere", port.Name, service.Name)
			}
		}
	}
	for _, port := range container.Ports {
		if !strings.Contains(m.config.Data["dsm.yaml"], fmt.Sprintf("listen: :%d\n", port.ContainerPort)) {
			t.Errorf("nothing listens on port %s", port.Name)
		}
		if !slices.ContainsFunc(m.network.Spec.Ingress, func(rule networkingv1.NetworkPolicyIngressRule) bool {
			return slices.ContainsFunc(rule.Ports, func(p networkingv1.NetworkPolicyPort) bool {
				return p.Port.StrVal == port.Name && (p.Protocol == nil && port.Protocol == "" || p.Protocol != nil && *p.Protocol == port.Protocol)
			})
		}) {
			t.Errorf("the network policy lets nobody reach port %s", port.Name)
		}
	}
	for i := range *m.set.Spec.Replicas {
		if peer := fmt.Sprintf("%s-%d.%s:", m.set.Name, i, m.set.Spec.ServiceName); !strings.Contains(m.config.Data["dsm.yaml"], peer) {
			t.Errorf("cluster.join lacks %s", peer)
		}
	}
}

func TestKubernetesConfigIsAccepted(t *testing.T) {
	m := decodeManifests(t)
	dir := t.TempDir()
	for _, name := range []string{"cluster", "admin", "prometheus"} {
		writeFile(t, filepath.Join(dir, name), strings.Repeat(name, 8))
	}
	file := writeFile(t, filepath.Join(dir, "dsm.yaml"), strings.ReplaceAll(m.config.Data["dsm.yaml"], "/etc/dsm-secrets", dir))

	// Checking a configuration dials nothing.
	for _, podIP := range []string{"192.0.2.7", "2001:db8::7"} {
		fields := map[string]string{"metadata.name": "dsm-0", "status.podIP": podIP}
		var pod shell
		for _, v := range m.set.Spec.Template.Spec.Containers[0].Env {
			pod.env = append(pod.env, variable(v, fields))
		}
		pod.run(t, binary(), "config", "check", file)
	}
}

// variable returns a container's variable as NAME=VALUE, given the fields of its pod.
func variable(v corev1.EnvVar, fields map[string]string) string {
	if v.ValueFrom != nil {
		return v.Name + "=" + fields[v.ValueFrom.FieldRef.FieldPath]
	}
	return v.Name + "=" + v.Value
}

package deploytest

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

const monitoringPage = repoRoot + "/docs/monitoring.md"

type alert struct {
	Alert       string
	Expr        string
	Annotations struct {
		RunbookURL string `json:"runbook_url"`
	}
}

func alerts(t *testing.T) []alert {
	t.Helper()
	var file struct{ Groups []struct{ Rules []alert } }
	testkit.NoError(t, yaml.Unmarshal([]byte(readFile(t, "../prometheus/alerts.yml")), &file))
	if len(file.Groups) != 1 || len(file.Groups[0].Rules) == 0 {
		t.Fatal("want one group of rules")
	}
	return file.Groups[0].Rules
}

// dashboardQueries are the panels' queries, with Grafana's variables filled in.
func dashboardQueries(t *testing.T) []string {
	t.Helper()
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	testkit.NoError(t, json.Unmarshal([]byte(readFile(t, "../grafana/dsm.json")), &dashboard))
	variables := strings.NewReplacer("$job", "dsm", "$__rate_interval", "1m")
	var queries []string
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, variables.Replace(target.Expr))
		}
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no queries")
	}
	return queries
}

func TestAlertRules(t *testing.T) {
	shell{dir: "../prometheus"}.run(t, "promtool", "test", "rules", "alerts_test.yml")

	page, cases := readFile(t, monitoringPage), readFile(t, "../prometheus/alerts_test.yml")
	for _, a := range alerts(t) {
		if !strings.Contains(cases, "- alertname: "+a.Alert+"\n") {
			t.Errorf("no test makes %s fire", a.Alert)
		}
		if !strings.Contains(page, "\n### "+a.Alert+"\n") {
			t.Errorf("%s has no runbook section", a.Alert)
		}
		if !strings.HasSuffix(a.Annotations.RunbookURL, "/docs/monitoring.md#"+strings.ToLower(a.Alert)) {
			t.Errorf("%s links to %q", a.Alert, a.Annotations.RunbookURL)
		}
	}
}

// prometheus is a real server that runs the example configuration.
type prometheus struct{ testkit.Caller }

func startPrometheus(t *testing.T, c *cluster) prometheus {
	t.Helper()
	dir := t.TempDir()
	host := func(node int) string { return strings.TrimPrefix(c.Nodes[node].URL, "http://") }
	config := strings.NewReplacer(
		"127.0.0.1:7400", host(0), "127.0.0.1:7410", host(1), "127.0.0.1:7420", host(2), "15s", "1s",
	).Replace(readFile(t, "../prometheus/prometheus.yml"))
	writeFile(t, filepath.Join(dir, "compose/secrets/prometheus"), testcluster.ClientSecret)
	writeFile(t, filepath.Join(dir, "prometheus/alerts.yml"), readFile(t, "../prometheus/alerts.yml"))
	file := writeFile(t, filepath.Join(dir, "prometheus/prometheus.yml"), config)

	address := testkit.ReservePorts(t).Next()
	shell{}.start(t, "prometheus", "--config.file", file, "--web.listen-address", address, "--storage.tsdb.path", filepath.Join(dir, "data"))
	return prometheus{testkit.NewCaller(t, "http://"+address)}
}

// series returns the labels of what a query finds.
func (p prometheus) series(query string) ([]map[string]string, error) {
	var answer struct {
		Data struct {
			Result []struct{ Metric map[string]string }
		}
	}
	r, err := p.Fetch(http.StatusOK, http.MethodGet, "/api/v1/query?query="+url.QueryEscape(query), "")
	if err == nil {
		err = json.Unmarshal(r.Body, &answer)
	}
	var all []map[string]string
	for _, result := range answer.Data.Result {
		all = append(all, result.Metric)
	}
	return all, err
}

func (p prometheus) await(t *testing.T, query string) {
	t.Helper()
	testkit.Eventually(t, func() error {
		found, err := p.series(query)
		if err == nil && len(found) == 0 {
			err = fmt.Errorf("%s finds nothing", query)
		}
		return err
	})
}

func TestPrometheusScrapesCluster(t *testing.T) {
	c := startCluster(t)
	p := startPrometheus(t, c)
	c.admin(t).subscribe("shop", http.StatusOK)
	c.admin(t).createSession("s", "ann")
	c.admin(t).Must(http.StatusOK, http.MethodGet, sessionPath("s"), "")
	c.storeCart(t, "ann")
	c.hideLink(t)
	p.await(t, `ALERTS{alertname="DSMLinksHidden", client="shop"}`)
	p.await(t, `count(count_over_time(dsm_sessions{state="active"}[1m]) > 2) == 3`)

	metricName := regexp.MustCompile(`\b(dsm|process|go)_[a-z_]+`)
	page := readFile(t, monitoringPage)
	shipped := readFile(t, "../prometheus/alerts.yml") + readFile(t, "../grafana/dsm.json") + page
	for _, name := range slices.Compact(slices.Sorted(slices.Values(metricName.FindAllString(shipped, -1)))) {
		p.await(t, name+" or "+name+"_count")
	}

	exported, err := p.series(`{__name__=~"dsm_.+", __name__!~".+_(bucket|sum|count)"}`)
	testkit.NoError(t, err)
	for _, labels := range exported {
		if !strings.Contains(page, "`"+labels["__name__"]+"`") {
			t.Errorf("%s is not documented", labels["__name__"])
		}
	}

	for _, query := range dashboardQueries(t) {
		if strings.Contains(query, `code=~"5.."`) { // empty while all is well
			query += " or vector(0)"
		}
		p.await(t, query)
	}

	c.Nodes[2].Kill()
	p.await(t, `ALERTS{alertname="DSMNodeDown"} and on (job) ALERTS{alertname="DSMNoSpareVoter"}`)
}

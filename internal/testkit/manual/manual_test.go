package manual

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

const root = "../../.."

func TestEveryBlockIsValidAndIsRunOrSaysWhyNot(t *testing.T) {
	languages := make(map[string]int)
	for _, page := range Pages(t, root) {
		for _, b := range page.Blocks {
			languages[b.Language]++
			if err := check(t, page.Name, b); err != nil {
				t.Errorf("%s:%d: %v", page.Name, b.Line, err)
			}
		}
	}
	if languages["sh"] < 30 || languages["yaml"] < 10 {
		t.Errorf("found only these blocks: %v", languages)
	}
}

func TestFaultyBlocksAreRefused(t *testing.T) {
	for page, want := range map[string]string{
		"```yaml\npolicies: {web: {}}\n```":                           "policies: unknown key",
		"```yaml\nrealms: {default: {quota: {bytes: much}}}\n```":     "quota.bytes",
		"<!-- config of Envoy -->\n```yaml\na: [\n```":                "yaml:",
		"```json\n{\"a\",}\n```":                                      "not JSON",
		"```bash\nls\n```":                                            "language",
		"  ~~~\n  ls\n  ~~~":                                          "language",
		"<!-- not run: -->\n```sh\nls\n```":                           "say why",
		"# Nowhere\n<!-- run by make deploy-test -->\n```sh\nls\n```": "no test",
	} {
		if err := check(t, "docs/deploy.md", blocks(page)[0]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", page, err, want)
		}
	}
}

func TestABlockIsSplitAsAShellWould(t *testing.T) {
	got := Block{Text: "# only a remark\na '#\n' \\\n  b  # 410, and prints x y\nc ${d#e}\n\nf \"open\n"}.Commands()
	want := []Command{{"a '#\n' \\\n  b", "410", "x y"}, {Text: "c ${d#e}"}, {Text: "f \"open\n"}}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func check(t *testing.T, page string, b Block) error {
	switch b.Language {
	case "sh":
		return checkExemption(t, page, b)
	case "yaml":
		if strings.HasPrefix(b.Note, "config of ") {
			return yaml.Unmarshal([]byte(b.Text), new(yaml.Node))
		}
		return load(t, b)
	case "json":
		if !json.Valid([]byte(b.Text)) {
			return errors.New("it is not JSON")
		}
	case "go", "python", "php", "ruby", "js", "apache", "haproxy", "text":
	default:
		return fmt.Errorf("the language %q is not known here; commands must be marked sh, so that they are run", b.Language)
	}
	return nil
}

func checkExemption(t *testing.T, page string, b Block) error {
	if why, ok := strings.CutPrefix(b.Note, "not run: "); b.Runs() || ok && len(strings.Fields(why)) >= 3 {
		return nil
	}
	if b.Note != "run by make deploy-test" || page != "docs/deploy.md" {
		return errors.New(`the comment before it must say why it is not run, as "not run: WHY"`)
	}
	tests, err := filepath.Glob(root + "/deploy/test/*_test.go")
	testkit.NoError(t, err)
	for _, path := range tests {
		source, err := os.ReadFile(path)
		testkit.NoError(t, err)
		if strings.Contains(string(source), "manualBlocks(") && strings.Contains(string(source), `"`+b.Heading+`"`) {
			return nil
		}
	}
	return fmt.Errorf("no test in deploy/test runs the blocks under %q", b.Heading)
}

// load reads a block as a whole config, beside the secrets and keys that it names.
func load(t *testing.T, b Block) error {
	dir := t.TempDir()
	write := func(name string, content []byte) string {
		testkit.NoError(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
		return filepath.Join(dir, name)
	}
	for _, name := range regexp.MustCompile(`[\w-]+\.secret\b`).FindAllString(b.Text, -1) {
		write(name, []byte(rand.Text()+rand.Text()))
	}
	for _, m := range regexp.MustCompile(`key_file: ([\w.-]+)`).FindAllStringSubmatch(b.Text, -1) {
		key, err := rsa.GenerateKey(rand.Reader, 2048)
		testkit.NoError(t, err)
		write(m[1], pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}))
	}
	_, err := config.Load(config.Source{
		File: write("block.yaml", []byte(b.Text)),
		Env:  []string{"DSM_CLUSTER_SECRET=" + rand.Text() + rand.Text()},
	})
	return err
}

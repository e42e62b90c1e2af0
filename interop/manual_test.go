package interop

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/manual"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
)

// Each page starts afresh, so a reader can begin with any.
func TestTheManualWorksAsPasted(t *testing.T) {
	for _, page := range manual.Pages(t, "..") {
		if !slices.ContainsFunc(page.Blocks, manual.Block.Runs) {
			continue
		}
		t.Run(filepath.Base(page.Name), func(t *testing.T) {
			t.Parallel()
			r := newReader(t)
			for _, b := range page.Blocks {
				if b.IsDevConfig() {
					r.saveDevConfig(b.Text)
				} else if b.Runs() {
					for _, command := range b.Commands() {
						if err := r.paste(command); err != nil {
							t.Fatalf("%s:%d: %s\n%v", page.Name, b.Line, command.Text, err)
						}
					}
				}
			}
		})
	}
}

func TestARecipeThatDoesNotWorkIsNoticed(t *testing.T) {
	t.Parallel()
	r := newReader(t)
	for _, c := range []struct{ line, fault string }{
		{`curl -s "$DSM_URL/session/s"`, "status 401"},
		{`T=$(curl -s "$DSM_URL/session/s" | jq .token)`, "status 401"},
		{`curl -s "$DSM_URL/healthz" # 201`, "status 200"},
		{`true # 200`, "no request"},
		{`echo no # prints yes`, `lacks "yes"`},
		{`false | cat`, "exit code 1"},
		{`echo "$NEVER_SET"`, "unbound variable"},
	} {
		if err := r.paste(manual.Block{Text: c.line + "\n"}.Commands()[0]); err == nil || !strings.Contains(err.Error(), c.fault) {
			t.Errorf("%s gives %v, want %s", c.line, err, c.fault)
		}
	}
}

func TestDevKeepsItsConfigThroughAFaultyOne(t *testing.T) {
	t.Parallel()
	r := newReader(t)
	create := manual.Command{Text: "dsm session create --policy web"}
	if err := r.paste(create); err == nil {
		t.Fatal("the policy exists before it is configured")
	}
	r.saveDevConfig("realms: {default: {policies: {web: {max_lifetime: 1h}}}}")
	r.write("dev.yaml", "policies: {}")
	r.dev.await("Not reloaded: dev.yaml:1: policies: unknown key", 1)
	testkit.NoError(t, r.paste(create))
	testkit.NoError(t, r.paste(manual.Command{
		Text: `DSM_TOKEN= DSM_CLIENT_ID=app DSM_CLIENT_SECRET=$(cat "$TMPDIR"/dsm-dev-*/app.secret) dsm token --scope "session/ticket session/audit"`,
	}))
}

// A reader follows a page: it pastes commands into one shell, and starts `dsm dev` and
// any other server in terminals of their own. Those alone get something added, free ports.
type reader struct {
	t       *testing.T
	shell   *shell
	dev     *terminal
	config  string // what dev.yaml holds
	reloads int
}

func newReader(t *testing.T) *reader {
	r := &reader{t: t, shell: startShell(t, "RECEIVER="+testreceiver.New(t).URL)}
	r.write("dev.yaml", "")
	return r
}

func (r *reader) write(name, content string) {
	testkit.NoError(r.t, os.WriteFile(filepath.Join(r.shell.dir, name), []byte(content), 0o600))
}

func (r *reader) saveDevConfig(text string) {
	r.write("dev.yaml", text)
	if r.dev != nil && text != r.config {
		r.reloads++
		r.dev.await("Reloaded dev.yaml", r.reloads)
	}
	r.config = text
}

func (r *reader) paste(c manual.Command) error {
	switch {
	case regexp.MustCompile(`^(dsm|go run \./cmd/dsm) dev\b`).MatchString(c.Text):
		return r.startDev(c.Text)
	case r.dev == nil && !regexp.MustCompile(`^(openssl|go install) `).MatchString(c.Text): // those make what dev may need
		if err := r.startDev("dsm dev --config dev.yaml"); err != nil {
			return err
		}
	}
	if c.Text == "go run ./examples/logout" {
		r.shell.openTerminal(c.Text+" -mail 127.0.0.1:0 -calendar 127.0.0.1:0").await("Log in to one", 1)
		return nil
	}
	return r.shell.run(c)
}

// startDev runs `dsm dev`, in place of any that is running, and pastes the exports that it prints.
func (r *reader) startDev(command string) error {
	if r.dev != nil {
		r.dev.stop()
	}
	r.dev, r.reloads = r.shell.openTerminal(command+" --port "+testkit.ReservePorts(r.t).NextPort()), 0
	exports := regexp.MustCompile(`(?m)^ +export .*`).FindAllString(r.dev.await("Ctrl-C", 1), -1)
	return r.shell.run(manual.Command{Text: strings.Join(exports, "\n")})
}

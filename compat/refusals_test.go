package compat

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// The release's own source is what gets broken here, since it never changes.
func TestEveryCheckRefusesABrokenTree(t *testing.T) {
	t.Parallel()
	r := released(t, firstRelease)
	broken := r.edited(t, "broken",
		edit{"client/checks.go", "CheckMany(ctx context.Context, ids []string)", "CheckMany(ctx context.Context, ids []string, _ ...int)"},
		edit{"httpapi/status.go", "type StatusCluster interface {", "type StatusCluster interface {\nClose() error"},

		edit{"httpapi/tokens.go", `{Method: post, Pattern: "/token/revoke"`, `{Method: post, Pattern: "/token/end"`},
		edit{"httpapi/periods.go", "Scopes: auth.ScopeInvalidate, Tunnel: true", "Scopes: auth.ScopeInvalidate"},
		edit{"httpapi/periods.go", "Scopes: auth.ScopeList", "Scopes: auth.ScopeAudit"},
		edit{"httpapi/console.go", `"/ui/stats"`, `"/ui/figures"`},

		edit{"cmd/dsm/session.go", `"dry-run"`, `"count"`},
		edit{"cmd/dsm/server.go", `"config", "c", `, `"config", "f", `},
		edit{"cmd/dsm/bench.go", `"clients", 64`, `"clients", 8`},
		edit{"cmd/dsm/server.go", `flags.Bool("insecure-http", false`, `flags.String("insecure-http", ""`},
		edit{"cmd/dsm/main.go", "root.AddCommand(versionCommand())", ""},

		edit{"internal/config/realm.go", `yaml:"token_prefix"`, `yaml:"prefix"`},
		edit{"internal/config/config.go", "MaxReply         Bytes ", "MaxReply         int "},

		edit{"fsm/record_codec.go", "Reason: d.string()", `Reason: d.string() + "?"`},
		edit{"cluster/internal/store/dir.go", "openJournal(d.file(journalFile)", `openJournal(d.file("pending.db")`},
		edit{"internal/auth/apitoken.go", "apiTokenVersion = 1", "apiTokenVersion = 2"},
		edit{"internal/token/token.go", "Kind = 's'", "Kind = 'S'"},
		edit{"internal/token/token.go", "Kind = 't'", "Kind = 'T'"},
		edit{"httpapi/token_access.go", `"at+jwt"`, `"access+jwt"`},
		edit{"client/seal.go", "dsm sealed session", "dsm sealed cookie"},
	)
	stored := []string{"data directory: journal: "}
	for _, place := range []string{"data directory: snapshot: ", "data directory: log: ", "backup: snapshot: ", "backup: log: "} {
		for _, name := range []string{"revoked record", "API token", "session token", "access token", "refresh token", "tickets", "sealed cookie"} {
			stored = append(stored, place+name)
		}
	}
	for name, c := range map[string]struct {
		check func(*testing.T, release, tree) []string
		want  []string
	}{
		"Go names": {goBreaks, []string{"client.Client.CheckMany must keep its type", "client.(*Client).CheckMany: changed",
			"httpapi.StatusCluster must gain no method", "httpapi.StatusCluster.Close: added"}},
		"routes": {routeBreaks, []string{"POST /token/revoke is gone", "POST /session/{id};method=DELETE with scope",
			`GET /session/ with scope "session/list" answered 200 and answers 403`, "GET /ui/stats with scope"}},
		"flags": {flagBreaks, []string{"dsm session revoke --dry-run is gone", "--config has lost -c",
			`dsm bench --clients had the default "64"`, `--insecure-http took ""`, "dsm version"}},
		"config keys": {configBreaks, []string{"introspection.token_prefix", "webhooks.max_reply"}},
		"stored":      {storedBreaks, stored},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantBreaks(t, c.check(t, r, broken), c.want...)
		})
	}
}

func TestFieldsAndDefaultsChecksRefuseABrokenTree(t *testing.T) {
	t.Parallel()
	r := released(t, firstRelease)
	const api = "docs/openapi.yaml"
	broken := r.edited(t, "other-fields",
		edit{api, "{name: by, in: query,", "{name: who, in: query,"},
		edit{api, "{name: reason, in: query,", "{name: reason, in: query, required: true,"},
		edit{api, "failure_tolerance: {type: integer", "failure_tolerance: {type: string"},
		edit{api, "clock_skew: {", "skew: {"},
		edit{api, "required: [cluster_id, leader,", "required: [cluster_id,"},
		edit{api, "enum: [voter, replica]", "enum: [voter, learner]"},
		edit{"internal/config/config.go", "MaxSubscriptions: 100", "MaxSubscriptions: 10"},
	)
	wantBreaks(t, fieldBreaks(t, r, broken), "query by is gone", "query reason has become required",
		`body.failure_tolerance had the type "integer" and has "string"`, "body.nodes[].clock_skew is gone",
		"body.leader may be left out", "body.nodes[].role = replica is gone")
	wantBreaks(t, defaultBreaks(t, r, broken), `webhooks.max_subscriptions had the default "100" and has "10"`)
}

func TestGoNamesCheckTellsBreaksFromSafeChanges(t *testing.T) {
	const (
		box      = "type Box struct{ Size int `json:\"size\"` }; func (Box) Open(int) error { return nil }"
		alias    = "type Box = inner.Box"
		useBox   = "; func Pack([]Box) *Box { return nil }"
		opener   = "type Opener interface{ Open(int) error }"
		internal = "type Secret struct{}; type Other struct{}"
	)
	replace := func(text, old, new string) string { return strings.Replace(text, old, new, 1) }
	for name, c := range map[string]struct{ before, after, innerAfter, want string }{
		"additions":                  {before: box, after: replace(box, "struct{", "struct{ More int;") + "; func (*Box) Shut() {}; const New = 1"},
		"a type behind an alias":     {box + useBox, alias + useBox, box, ""},
		"an interface behind one":    {box + ";" + opener, alias + "; type Opener = inner.Opener", box + ";" + opener, ""},
		"another internal type":      {"func F(inner.Secret) {}", "func F(inner.Other, int) {}", "", ""},
		"a higher format":            {"const FormatVersion = 1", "const FormatVersion = 2", "", ""},
		"a sealed interface's own":   {"type I interface{ a() }", "type I interface{ a(); b() }", "", ""},
		"a lower format":             {"const FormatVersion = 2", "const FormatVersion = 1", "", "fsm.FormatVersion must be >= 2"},
		"another value":              {"const Limit = 1", "const Limit = 2", "", "fsm.Limit must be == 1"},
		"a constant made typed":      {"const Limit = 1", "const Limit int8 = 1", "", "fsm.Limit: changed"},
		"a constant made variable":   {"const Limit = 1", "var Limit = 1", "", "fsm.Limit must stay a constant"},
		"a variable's type":          {"var Err error", "var Err any", "", "fsm.Err must keep its type"},
		"a function removed":         {"func F() {}", "", "", "fsm.F must keep its type"},
		"one with an internal type":  {"func F(inner.Secret) {}", "", "", "fsm.F must keep its name"},
		"a field behind an alias":    {box, alias, replace(box, "Size", "Bytes"), "fsm.Box.Size must keep its type"},
		"its type":                   {box, alias, replace(box, "Size int", "Size int64"), "fsm.Box.Size must keep its type"},
		"its JSON name":              {box, alias, replace(box, `"size"`, `"bytes"`), `fsm.Box.Size must stay "size" in JSON`},
		"a field made promoted":      {box, alias, replace(box, "Box struct{", "Box struct{ Part }; type Part struct{"), "fsm.Box.Size must stay a key"},
		"a promoted field":           {"type part struct{ N int }; type Box struct{ part }", alias, "type Box struct{}", "fsm.Box.N must keep its type"},
		"a method behind an alias":   {box, alias, replace(box, "Open(int)", "Open(uint)"), "fsm.Box.Open must keep its type"},
		"its receiver":               {box, alias, replace(box, "(Box)", "(*Box)"), "fsm.Box.Open must stay a method of fsm.Box"},
		"comparability":              {box, alias, replace(box, "struct{", "struct{ tags []int;"), "fsm.Box must stay comparable"},
		"an underlying type":         {"type Box uint8", alias, "type Box uint16", "fsm.Box must keep its underlying type"},
		"a function of a moved type": {box + useBox, alias + replace(useBox, "[]Box", "...Box"), box, "fsm.Pack must keep its type"},
		"a method gained":            {opener, "type Opener = inner.Opener", replace(opener, "{", "{ Shut();"), "fsm.Opener must gain no method"},
		"an unexported one":          {opener, "type Opener = inner.Opener", replace(opener, "{", "{ shut();"), "fsm.Opener must gain no method"},
		"a method lost":              {opener, "type Opener = inner.Opener", "type Opener interface{}", "fsm.Opener.Open must keep its type"},
		"an implementation lost": {"type I interface{ a() }; type T int; func (T) a() {}", "type I = inner.I; type T int",
			"type I interface{ a() }", "fsm.T must satisfy fsm.I"},
	} {
		t.Run(name, func(t *testing.T) {
			before := compileFixture(t, c.before, internal)
			breaks := packageBreaks(programUsing(before), before, compileFixture(t, c.after, internal+";"+c.innerAfter))
			if c.want == "" {
				wantNoBreaks(t, breaks)
			} else if !strings.Contains(strings.Join(breaks, "\n"), c.want) {
				t.Errorf("got %q, want %q", breaks, c.want)
			}
		})
	}
}

// A later release has aliases of its own, whose methods speak of the internal type.
func TestGoNamesCheckSeesThroughAReleasedAlias(t *testing.T) {
	before := compileFixture(t, "type Box = inner.Box", "type Box struct{}; func (Box) Copy() Box { return Box{} }")
	after := compileFixture(t, "type Box = inner.Box", "type Box struct{}; func (Box) Copy() *Box { return nil }")
	wantNoBreaks(t, packageBreaks(programUsing(before), before, before))
	wantBreaks(t, programUsing(before).compile(after), "fsm.Box.Copy must keep its type")
}

// compileFixture returns a package named fsm, which imports an internal one named inner.
func compileFixture(t *testing.T, public, inner string) packageSet {
	t.Helper()
	const innerPath = module + "internal/inner"
	set := packageSet{}
	compile := func(path, source string) {
		files := token.NewFileSet()
		file, err := parser.ParseFile(files, "fixture.go", source, 0)
		testkit.NoError(t, err)
		set[path], err = (&types.Config{Importer: set}).Check(path, files, []*ast.File{file}, nil)
		testkit.NoError(t, err)
	}
	compile(innerPath, "package inner; type Anchor int;"+inner)
	compile(module+"fsm", `package fsm; import "`+innerPath+`"; var _ inner.Anchor;`+public)
	delete(set, innerPath)
	return set
}

func TestAShallowCloneIsToldWhatToFetch(t *testing.T) {
	t.Parallel()
	clone := t.TempDir()
	run(t, clone, "git", "clone", "--quiet", "--depth=1", "file://"+today(t).dir, ".")
	script := filepath.Join(clone, "compat", "release.sh")
	writeFile(t, script, readFile(t, "release.sh"))
	if out, err := command(t, clone, script, "source", firstRelease).CombinedOutput(); err == nil || !strings.Contains(string(out), "git fetch --unshallow") {
		t.Errorf("got %v: %s", err, out)
	}
}

package config

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

const (
	testSecret = "0123456789abcdef0123456789abcdef"
	minimal    = "cluster: {secret: " + testSecret + "}\n"
	typical    = `node:
  name: zürich-1
  data_dir: ./data
cluster:
  secret: ` + testSecret + `
  join: [127.0.0.1:7402, dsm.example]
  expect: 3
  retention: 1d12h
public_url: https://dsm.example/
webhooks: {allow_networks: [127.0.0.0/8, "::1"]}
realms:
  default:
    clients:
      - {id: login, secret: 0000111122223333, scopes: [session/create, session/read], policies: [bank]}
    issuers:
      - {issuer: https://op.example, audience: dsm}
    policies:
      bank: {max_lifetime: 8h, inactivity_window: 900, max_sessions: 2, bind_device: [user_agent]}
      oauth: {access_ttl: 5m}
`
)

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func writeFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func TestTypicalFile(t *testing.T) {
	c := mustParse(t, typical)
	equal(t, "retention", c.Cluster.Retention.Std(), 36*time.Hour)
	equal(t, "lease", c.Cluster.Lease.Std(), 2*time.Second)
	equal(t, "issuer", c.IssuerURL("default"), "https://dsm.example")
	equal(t, "other issuer", c.IssuerURL("shop"), "https://dsm.example/realms/shop")
	equal(t, "networks", fmt.Sprint(c.Webhooks.AllowNetworks), "[127.0.0.0/8 ::1/128]")
	realm, login := c.Client("login")
	equal(t, "realm", realm, "default")
	equal(t, "a secret that looks like a number", login.Secret, "0000111122223333")
	equal(t, "length of its hash", len(login.SecretSHA256), 64)

	policies := c.Realms["default"].Policies
	bank := policies["bank"]
	equal(t, "bank's limit", bank.LifetimeLimit.Std(), 8*time.Hour)
	equal(t, "bank's window", bank.InactivityWindow.Std(), 15*time.Minute)
	equal(t, "bank rotates", bank.Rotate, true)
	equal(t, "bank's binding", bank.BindDevice, DeviceBinding{UserAgent: true})
	equal(t, "changed key of a built-in policy", policies["oauth"].AccessTTL.Std(), 5*time.Minute)
	equal(t, "kept key of a built-in policy", policies["oauth"].TokenTTL.Std(), 30*Day)
	equal(t, "default lifetime", policies["default"].MaxLifetime.Std(), Day)
	equal(t, "default limit", policies["default"].LifetimeLimit.Std(), 90*Day)
	equal(t, "rolling's window", policies["rolling"].RefreshWindow.Std(), 12*time.Hour)
}

func TestFileAsEditorsSaveIt(t *testing.T) {
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, bom).NewEncoder().String(typical)
		if err != nil {
			t.Fatal(err)
		}
		return text
	}
	want := mustParse(t, typical)
	for name, text := range map[string]string{
		"BOM":               "\ufeff" + typical,
		"CRLF":              strings.ReplaceAll(typical, "\n", "\r\n"),
		"UTF-16LE":          utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":          utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 no BOM":     utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"no final new line": strings.TrimSpace(typical),
		"document markers":  "---\n" + typical + "---\n",
	} {
		if got, err := Parse([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: differs from the plain file (error %v)", name, err)
		}
	}
}

func TestJSON(t *testing.T) {
	c := mustParse(t, "{\n\t\"node\":{\"name\":\"\\ud83d\\ude00\"},\n\t\"public_url\":\t\"https:\\/\\/a.example\",\n\t\"cluster\":{\"secret\":\""+testSecret+"\",\"lease\":1.5E+00,\"expect\":3.0,\"join\":null}\n}")
	equal(t, "name", c.Node.Name, "😀")
	equal(t, "expect", c.Cluster.Expect, 3)
	equal(t, "URL", c.PublicURL, "https://a.example")
	equal(t, "lease", c.Cluster.Lease.Std(), 1500*time.Millisecond)
}

func TestAnchorsAndMerges(t *testing.T) {
	c := mustParse(t, minimal+"realms:\n  default:\n    policies:\n      a: &a {max_lifetime: 1h, max_sessions: 2}\n      b: {max_sessions: 3, <<: *a}\n")
	b := c.Realms["default"].Policies["b"]
	equal(t, "merged key", b.LifetimeLimit.Std(), time.Hour)
	equal(t, "own key", b.MaxSessions, 3)
}

func TestFlagsWinOverVariablesAndThoseOverTheFile(t *testing.T) {
	dir := t.TempDir()
	c, err := Load(Source{
		File: writeFile(t, dir, "dsm.yaml", typical),
		Env: []string{
			"DSM_NODE_NAME=env", "DSM_NODE_REGION=env", "DSM_NODE_ROLE=", "DSM_CLUSTER_JOIN=a:1, b:2", "DSM_HTTP_PPROF=true",
			"DSM_CLUSTER_SECRET_FILE=" + writeFile(t, dir, "secret", "\ufeff"+strings.ToUpper(testSecret)+"\r\n"),
			"DSM_REALMS_DEFAULT_POLICIES_BANK_MAX_LIFETIME=1h",
			"DSM_REALMS_MY_SHOP_CLIENTS_0_ID=till", "DSM_REALMS_MY_SHOP_CLIENTS_0_SECRET=" + testSecret,
			"DSM_URL=http://x", "DSM_TOKEN=x", "DSM_CLUSTER_SERVICE_HOST=10.0.0.1", "DSM_HTTP_PORT_80_TCP=x", "HOME=/",
		},
		Flags: []Override{{Key: "node.name", Value: "flag", Origin: "--name"}},
	})
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "name", c.Node.Name, "flag")
	equal(t, "region", c.Node.Region, "env")
	equal(t, "role", c.Node.Role, "voter")
	equal(t, "join", fmt.Sprint(c.Cluster.Join), "[a:1 b:2]")
	equal(t, "pprof", c.HTTP.Pprof, true)
	equal(t, "secret", string(c.Cluster.Secret), strings.ToUpper(testSecret))
	equal(t, "data directory", c.Node.DataDir, filepath.Join(dir, "data"))
	equal(t, "bank's limit", c.Realms["default"].Policies["bank"].LifetimeLimit.Std(), time.Hour)
	realm, _ := c.Client("till")
	equal(t, "realm made by variables", realm, "my_shop")
}

func TestFaultsAreOneLineThatNamesThePlace(t *testing.T) {
	realm := func(text string) string { return minimal + "realms: {default: {" + text + "}}" }
	const client = "{id: a, secret: hunter2-hunter2-hunter2"
	for _, tt := range []struct{ text, env, want string }{
		{text: "", want: "cluster.secret: is missing"},
		{text: "just words", want: "must hold keys"},
		{text: minimal + "node:\n  title: a", want: "config:3: node.title: unknown key; the keys here are name,"},
		{text: minimal + "node:\n  name: a\n  name: b", want: "config:4: node.name: is already set on line 3"},
		{text: minimal + "node:\n\tname: a", want: "not tabs"},
		{text: minimal + "node:\n  name:\u00a0a\n  role: voter", want: "no-break spaces"},
		{text: minimal + "# caf\xe9", want: "line 2 is not UTF-8"},
		{text: minimal + "---\nnode: {}", want: "second document"},
		{text: minimal + `"a\nb": 1`, want: `"a\nb": unknown key`},
		{text: minimal + "node: &a {<<: *a}", want: "node: must hold keys"},
		{text: "cluster: {secret: hunter2}", want: "needs at least 32"},
		{text: "cluster: {secret: *hunter2}", want: "put it in quotes"},
		{text: "cluster:\n  secret: !hunter2", want: "needs quotes"},
		{text: "cluster: {secret: [hunter2]}", want: "must be a single value"},
		{text: "cluster: {secret: hunter2, secret_file: x}", want: "not both"},
		{text: "cluster: {secret_file: /no/such/file}", want: "cluster.secret_file: open /no/such/file"},
		{text: minimal + "node: {listen: 7400}", want: "node.listen: \"7400\" is not an address"},
		{text: minimal + "node: {listen: ':7400'}", want: "insecure_http"},
		{text: minimal + "node: {redis_listen: ':7403'}", want: "node.redis_listen: :7403 would send secrets"},
		{text: minimal + "node: {redis_listen: 6379}", want: "node.redis_listen: \"6379\" is not an address"},
		{text: minimal + "node: {redis_listen: '127.0.0.1:7400'}", want: "already the address of node.listen"},
		{text: minimal + "node: {cluster_listen: '127.0.0.1:7400'}", want: "already the address of node.listen"},
		{text: minimal + "node: {gossip_advertise: '0.0.0.0:1'}", want: "another node can dial"},
		{text: minimal + "node: {tls_cert: a}", want: "go together"},
		{text: minimal + "node: {role: replica}", want: "needs cluster.join"},
		{text: minimal + "public_url: dsm.example", want: "public_url: must be a URL"},
		{text: minimal + "http: {cors_origins: [https://a.example/app]}", want: "not an origin"},
		{text: minimal + "webhooks: {allow_networks: [10.0.0.0/33]}", want: "not a network"},
		{text: minimal, env: "DSM_CLUSTER_LEASE=soon", want: "DSM_CLUSTER_LEASE: cluster.lease: \"soon\" is not a duration"},
		{text: minimal, env: "DSM_NODE_MAX_MEMORY=512", want: "node.max_memory: is only 512 bytes; give a unit"},
		{text: minimal, env: "DSM_CLUSTER_EXPECT=0", want: "DSM_CLUSTER_EXPECT: cluster.expect: must be from 1"},
		{text: minimal, env: "DSM_CLUSTER_JOIN=http://a:1", want: "another node can dial"},
		{text: minimal, env: "DSM_NODE_DATADIR=x", want: "DSM_NODE_DATADIR: names no key"},
		{text: minimal + "realms: {a/b: {}}", want: "a realm's name"},
		{text: minimal + "realms: {a: {clients: [" + client + "}]}, b: {clients: [" + client + "}]}}", want: "already taken by realms.a.clients.0.id"},
		{text: realm("clients: [{id: a}]"), want: "needs secret"},
		{text: realm("clients: [{id: a, secret: hunter2}]"), want: "at least 16"},
		{text: realm("clients: [{id: a, secret_sha256: abc}]"), want: "64 hexadecimal"},
		{text: realm("clients: [" + client + ", scopes: [session/raed]}]"), want: `"session/raed" is not one of`},
		{text: realm("clients: [" + client + ", policies: [bank]}]"), want: `no policy "bank"`},
		{text: realm("issuers: [{issuer: 'http://op.example', audience: a}]"), want: "must use https"},
		{text: realm("issuers: [{issuer: 'my op', jwks_url: 'https://op.example', audience: a}]"), want: "issuer: must have no spaces"},
		{text: realm("issuers: [{issuer: 'https://op.example'}]"), want: "audience: is missing"},
		{text: realm("issuers: [{issuer: 'http://127.0.0.1:7400', audience: a}]"), want: "this cluster itself"},
		{text: realm("issuers: [&i {issuer: 'https://op.example', audience: a}, *i]"), want: "already taken"},
		{text: realm("policies: {p: {max_lifetime: 91d}}"), want: "max_lifetime: must be from 1ms to 90d, not 91d"},
		{text: realm("policies: {p: {access_ttl: 2h}}"), want: "access_ttl: must be from 1s to 1h"},
		{text: realm("policies: {p: {token_ttl: -1h}}"), want: "not a duration"},
		{text: realm("policies: {p: {on_limit: drop}}"), want: "evict_oldest, deny"},
		{text: realm("logout: {key_file: load_test.go}"), want: "no unencrypted RSA private key"},
	} {
		_, err := load(Source{Env: []string{tt.env}}, []byte(tt.text))
		got := fmt.Sprint(err)
		if !strings.Contains(got, tt.want) || strings.Contains(got, "\n") || strings.Contains(got, "hunter2") {
			t.Errorf("%q %s:\n got %s\nwant one line with %q and no secret", tt.text, tt.env, got, tt.want)
		}
	}
}

func TestRealmsDigestIgnoresWhereSecretsAreKept(t *testing.T) {
	file := writeFile(t, t.TempDir(), "secret", "0000111122223333\n")
	digest := func(from, to string) string {
		return mustParse(t, strings.Replace(typical, from, to, 1)).RealmsDigest()
	}
	same := digest("zürich-1", "b")
	equal(t, "digest with a secret file", digest("secret: 0000111122223333", "secret_file: "+file), same)
	if slices.Contains([]string{digest("0000111122223333", "0000111122224444"), digest("8h", "9h")}, same) {
		t.Error("a changed secret or policy left the digest as it was")
	}
}

func TestPrintingHidesSecrets(t *testing.T) {
	c := mustParse(t, typical)
	encoded, err := json.Marshal(c)
	if err != nil {
		t.Fatal(err)
	}
	text := fmt.Sprintf("%s %+v %#v %+v", encoded, c, c, c.Realms["default"])
	if strings.Contains(text, testSecret) || strings.Contains(text, "0000111122223333") {
		t.Errorf("a secret shows in %s", text)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(typical), "DSM_REALMS_A_CLIENTS_0_ID=a")
	f.Add([]byte(`{"cluster": {"join": ["a\/b"]}}`), "DSM_WEBHOOKS_ALLOW_NETWORKS_0=::1")
	f.Add([]byte("node: &a {<<: [*a, *a]}"), "")
	f.Fuzz(func(t *testing.T, text []byte, env string) {
		if lower := strings.ToLower(string(decodeText(text)) + env); strings.Contains(lower, "file") || strings.Contains(lower, "tls_") {
			t.Skip("would open files")
		}
		c, err := load(Source{Env: []string{env}}, decodeText(text))
		if err == nil && (len(c.Cluster.Secret) < minClusterSecret || len(c.Realms) == 0) {
			t.Errorf("accepted an incomplete config: %+v", c)
		}
	})
}

func FuzzParseDuration(f *testing.F) {
	for _, seed := range []string{"90", "1.5", "30m", "7d", "1d12h", "0.5d", "-1s", "106752d", "d", "1h1d"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		d, err := ParseDuration(text)
		if err != nil {
			return
		}
		if again, err := ParseDuration(Duration(d).String()); d < 0 || err != nil || again != d {
			t.Errorf("%q is %v, which prints as %s and reads back as %v, %v", text, d, Duration(d), again, err)
		}
	})
}

func TestSizes(t *testing.T) {
	for text, want := range map[string]Bytes{"0": 0, "512": 512, "64KiB": 64 << 10, "1.5 GB": 1.5e9, "2Gi": 2 << 30} {
		var got Bytes
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "MB", "-1", "1e3", "1 parsec", "99999999TiB"} {
		if err := new(Bytes).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

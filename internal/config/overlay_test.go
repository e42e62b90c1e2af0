package config

import (
	"slices"
	"strings"
	"testing"
)

// overlaid loads a config with the clients admin and app, under an overlay in another directory.
func overlaid(t *testing.T, overlay string) (*Config, error) {
	t.Helper()
	base, other := t.TempDir(), t.TempDir()
	writeFile(t, base, "base.secret", testSecret)
	writeFile(t, other, "other.secret", testSecret+"-other")
	return Load(Source{
		File: writeFile(t, base, "a.yaml", `
cluster: {secret_file: base.secret}
realms:
  default:
    clients:
      - {id: admin, secret_file: base.secret, scopes: [dsm/admin]}
      - {id: app, secret_file: base.secret, scopes: [session/read]}`),
		Flags:   []Override{{Key: "log.level", Value: "warn"}},
		Overlay: writeFile(t, other, "dev.yaml", overlay),
	})
}

func TestAnOverlayAddsToTheConfig(t *testing.T) {
	c, err := overlaid(t, "\ufeff"+`log: {level: debug}
realms:
  default:
    policies: {web: {max_lifetime: 1h}}
    clients:
      - {id: shop, secret_file: other.secret, scopes: [session/store]}
      - {id: app, secret_file: other.secret, scopes: [session/ticket]}`)
	if err != nil {
		t.Fatal(err)
	}
	if c.Log.Level != "debug" || c.Realms[DefaultRealm].Policies["web"] == nil {
		t.Errorf("the overlay's settings are lost: %+v", c)
	}
	for id, want := range map[string]Client{
		"admin": {Secret: testSecret, Scopes: []string{"dsm/admin"}},
		"shop":  {Secret: testSecret + "-other", Scopes: []string{"session/store"}},
		"app":   {Secret: testSecret + "-other", Scopes: []string{"session/ticket"}},
	} {
		if _, got := c.Client(id); got == nil || got.Secret != want.Secret || !slices.Equal(got.Scopes, want.Scopes) {
			t.Errorf("client %s is %+v", id, got)
		}
	}
}

func TestAnOverlayThatSaysNothingChangesNothing(t *testing.T) {
	for _, overlay := range []string{"", "# to come\n", "realms:\n", "realms: {default: {clients: []}}"} {
		if c, err := overlaid(t, overlay); err != nil || len(c.Realms[DefaultRealm].Clients) != 2 {
			t.Errorf("%q gives %+v, %v", overlay, c, err)
		}
	}
}

func TestAFaultOfAnOverlayIsBlamedOnIt(t *testing.T) {
	for overlay, want := range map[string]string{
		"\npolicies: {}":       "dev.yaml:2: policies: unknown key",
		"node: {name: x}":      "dev.yaml:1: node: is chosen for each node",
		"cluster: {expect: 1}": "dev.yaml:1: cluster.expect: is chosen",
		"- a list":             "dev.yaml: must hold keys",
		"realms: [":            "dev.yaml: not valid YAML",
		"realms: {default: {clients: [{id: x, secret_file: base.secret}]}}": "dev.yaml:1: realms.default.clients.0.secret_file",
	} {
		if _, err := overlaid(t, overlay); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", overlay, err, want)
		}
	}
}

package config

import (
	"fmt"
	"strings"
	"testing"
)

const compared = minimal + `realms:
  default:
    clients:
      - {id: login, secret: 0000111122223333, scopes: [session/create, session/read], policies: [bank]}
    issuers:
      - {issuer: https://op.example, audience: dsm, introspection: {client_id: dsm, client_secret: 4444555566667777}}
    policies:
      bank: {max_lifetime: 8h, inactivity_window: 900, max_sessions: 2, bind_device: [user_agent]}
`

func TestSettingsNameTheKeysThatDiffer(t *testing.T) {
	file := writeFile(t, t.TempDir(), "secret", "0000111122223333\n")
	const issuer = "realms.default.issuers[https://op.example]"
	base := mustParse(t, compared).Settings()
	for _, tc := range []struct{ from, to, want string }{
		{"cluster: {", "cluster: {retention: forever, lease: 3s, ", "cluster.lease cluster.retention"},
		{"cluster: {", "cluster: {network: wan, max_clock_step: 1d, ", "cluster.max_clock_step cluster.network"},
		{testSecret, strings.ToUpper(testSecret), "cluster.secret"},
		{"realms:", "public_url: https://dsm.example\nrealms:", "public_url"},
		{"realms:", "tokens: {api_ttl: 5m}\nkeys: {auto_rotate: false}\nrealms:", "keys.auto_rotate tokens.api_ttl"},
		{"realms:", "webhooks: {allow_networks: [10.0.0.0/8]}\nhttp: {cors_origins: ['*']}\nrealms:", "http.cors_origins webhooks.allow_networks"},
		{"0000111122223333", "0000111122224444", "realms.default.clients.login.secret"},
		{"4444555566667777", "4444555566668888", issuer + ".introspection.client_secret"},
		{"id: login", "id: login, cookie: shop", "realms.default.clients.login.cookie"},
		{"id: login", "id: login, token_audiences: []", "realms.default.clients.login.token_audiences"},
		{"8h", "9h", "realms.default.policies.bank.max_lifetime"},
		{"[user_agent]", "both", "realms.default.policies.bank.bind_device"},
		{"      bank:", "      default: {max_lifetime: 1d}\n      bank:", "realms.default.policies.default.max_lifetime"},
		{"audience: dsm", "audience: dsm, scopes: [], policies: []", issuer + ".policies " + issuer + ".scopes"},
		{"id: login", "id: shop", "realms.default.clients.login realms.default.clients.shop"},
		{"realms:", "realms:\n  other: {}", "realms.other"},
		{", introspection: {client_id: dsm, client_secret: 4444555566667777}", "", issuer + ".introspection"},

		{"realms:", "node: {name: b, listen: '127.0.0.1:1'}\nlog: {level: debug}\nrealms:", ""},
		{"cluster: {", "cluster: {expect: 3, join: [a], snapshot_entries: 9, retention: 168h, ", ""},
		{"secret: 0000111122223333", "secret_file: " + file, ""},
		{"session/create, session/read", "session/read, session/create", ""},
	} {
		changed := mustParse(t, strings.Replace(compared, tc.from, tc.to, 1)).Settings()
		equal(t, "keys that differ with "+tc.to, strings.Join(changed.Differences(base), " "), tc.want)
		equal(t, "the same from the other side", strings.Join(base.Differences(changed), " "), tc.want)
		equal(t, "digests agree with "+tc.to, changed.Digest == base.Digest, tc.want == "")
	}
	for _, secret := range []string{testSecret, "0000111122223333", "4444555566667777"} {
		if strings.Contains(fmt.Sprint(base), secret) {
			t.Errorf("the settings hold %s", secret)
		}
	}
}

// A node of format 1 warns about any node whose digest is not its own.
func TestRealmsDigestIsThatOfFormat1(t *testing.T) {
	equal(t, "digest", mustParse(t, compared).RealmsDigest(), "dccf2779a1c1")
}

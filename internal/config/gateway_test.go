package config

import (
	"strings"
	"testing"
)

func withGatewayKeys(keys string) string {
	return strings.Replace(compared, "id: login", "id: login, "+keys, 1)
}

func TestNoTokenAudiencesIsNotAnyTokenAudience(t *testing.T) {
	digests := map[string]bool{mustParse(t, compared).RealmsDigest(): true}
	for _, keys := range []string{"token_audiences: []", "token_audiences: [shop]", "cookie: __Host-shop"} {
		digests[mustParse(t, withGatewayKeys(keys)).RealmsDigest()] = true
	}
	equal(t, "different digests", len(digests), 4)
	for keys, admitsAny := range map[string]bool{"token_audiences: []": false, `token_audiences: ""`: false, "token_audiences: null": true, "cookie: shop": true} {
		client := mustParse(t, withGatewayKeys(keys)).Realms[DefaultRealm].Clients[0]
		equal(t, "any audience with "+keys, client.TokenAudiences == nil, admitsAny)
	}
}

func TestAGatewaysKeysAreChecked(t *testing.T) {
	for keys, want := range map[string]string{
		`cookie: "shop=1"`:      "clients.0.cookie: must be only the cookie's name",
		`cookie: "my shop"`:     "clients.0.cookie: must be only the cookie's name",
		`token_audiences: [""]`: "clients.0.token_audiences.0: is missing",
		"token_audiences: ":     "clients.0.token_audiences: has no value; write []",
	} {
		if _, err := Parse([]byte(withGatewayKeys(keys))); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", keys, err, want)
		}
	}
}

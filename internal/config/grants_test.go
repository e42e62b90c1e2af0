package config

import (
	"strings"
	"testing"
)

func TestAnEmptyAllowListIsNotOneThatWasLeftOut(t *testing.T) {
	const file = minimal + `realms:
  default:
    issuers:
      - issuer: https://op.example
        audience: dsm
        LISTS
`
	for lists, leftOut := range map[string]bool{
		"":                                  true,
		"scopes: null; policies: ~":         true,
		"scopes: []; policies: []":          false,
		"scopes: ''; policies: ' '":         false,
		"scopes: '[]'; policies: '[]'":      false, // as a variable or a flag gives it
		"scopes:; # - dsm/admin; policies:": false,
		"<<: {scopes: [dsm/admin], policies: [oauth]}; scopes:; policies:": false,
	} {
		text := strings.Replace(file, "LISTS", strings.ReplaceAll(lists, "; ", "\n        "), 1)
		issuer := mustParse(t, text).Realms["default"].Issuers[0]
		for _, list := range [][]string{issuer.Scopes, issuer.Policies} {
			if len(list) > 0 || (list == nil) != leftOut {
				t.Errorf("%s: got %#v", lists, list)
			}
		}
	}
}

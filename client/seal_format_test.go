package client

import (
	"bytes"
	"encoding/base64"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestSealFormatsAreStable(t *testing.T) {
	at, keys := time.Unix(2e9, 0), sealKeys{currentKey}
	released := guarantee{id: "s/1", epoch: "e7", date: at, Period: Period{
		Expires: at.Add(time.Minute), MandatoryExpiry: at.Add(time.Hour), InactivityWindow: time.Minute,
	}}
	told := released
	told.state = settled
	user := newOwner("dsm_token", "zoë", []string{"cart", "pay"}, "both", Device{"Browser/1", "192.0.2.1"})
	for file, want := range map[string]seal{
		"seal-v1.txt": {guarantee: released}, "seal-v1-settled.txt": {guarantee: told}, "seal-v2.txt": {told, user},
	} {
		made := keys.seal(want)
		if want.owner != nil {
			made = keys.encrypt(want, bytes.Repeat([]byte("s"), saltSize))
		}
		golden, err := os.ReadFile("testdata/" + file)
		sealed := strings.TrimSpace(string(golden))
		if made != sealed {
			t.Errorf("%s: sealed as %s (%v)", file, made, err)
		}
		if got, key, ok := (sealKeys{oldKey, currentKey}).open(sealed); !ok || key != 1 || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: opened as %+v", file, got)
		}
		for i := range sealed {
			altered := []byte(sealed)
			altered[i] ^= 1
			_, _, opensAltered := keys.open(string(altered))
			if _, _, opensCut := keys.open(sealed[:i]); opensAltered || opensCut {
				t.Errorf("%s: opened when altered or cut at byte %d", file, i)
			}
		}
	}
}

func TestASealHidesItsOwner(t *testing.T) {
	keys := sealKeys{currentKey}
	s := seal{guarantee{id: "secret id"}, newOwner("secret token", "secret user", []string{"secret"}, bindNothing, Device{})}
	raw, err := base64.RawURLEncoding.DecodeString(keys.seal(s))
	testkit.NoError(t, err)
	if again := keys.seal(s); bytes.Contains(raw, []byte("secret")) || again == base64.RawURLEncoding.EncodeToString(raw) {
		t.Errorf("sealed as %q, and again as %s", raw, again)
	}
}

func TestADeviceIsComparedInThePartsThatAreBound(t *testing.T) {
	own := Device{"phone", "2001:db8::1"}
	for from, admittedUnder := range map[Device]string{
		{"phone", "[2001:DB8:0::1]:443"}: "none user_agent ip_address both",
		{"phone", "[2001:db8::1]"}:       "none user_agent ip_address both",
		{"phone", "2001:db8::2"}:         "none user_agent",
		{"desk", "2001:db8::1%eth0"}:     "none ip_address",
		{}:                               "none",
	} {
		for _, bound := range []string{bindNothing, bindUserAgent, bindIPAddress, "both"} {
			if got := newOwner("", "", nil, bound, own).admits(from); got != strings.Contains(admittedUnder, bound) {
				t.Errorf("under %s, admitting %+v is %v", bound, from, got)
			}
		}
	}
}

func FuzzOpenSeal(f *testing.F) {
	f.Add(sealKeys{oldKey}.seal(seal{guarantee: guarantee{id: "s"}}))
	f.Add(sealKeys{oldKey}.seal(seal{guarantee{id: "s"}, &owner{}}))
	f.Add("AQ")
	f.Fuzz(func(t *testing.T, sealed string) {
		if s, _, ok := (sealKeys{currentKey}).open(sealed); ok {
			t.Errorf("opened %q as %+v", sealed, s)
		}
	})
}

package sessions

import (
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/ids"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

// formsOf returns a header as a gateway, WSGI and a Go application each report it.
func formsOf(t *testing.T, header string) []string {
	var throughJSON string
	encoded, err := json.Marshal(header)
	testkit.NoError(t, err)
	testkit.NoError(t, json.Unmarshal(encoded, &throughJSON))
	return []string{header, decodeLatin1(header), throughJSON}
}

func boundTo(t *testing.T, agent string) *fsm.Record {
	t.Helper()
	stored, _, err := Device{UserAgent: agent}.toStore(config.DeviceBinding{UserAgent: true})
	testkit.NoError(t, err)
	testkit.NoError(t, ids.CheckTextUpTo(stored, maxUserAgent))
	rec := new(fsm.Record)
	rec.UserAgent, rec.Token.BindUserAgent = stored, true
	return rec
}

func admits(rec *fsm.Record, agent string) bool {
	return rec.AdmitsDevice(Device{UserAgent: agent}.toCompare(rec))
}

func TestEveryFormOfAUserAgentMatchesEveryOther(t *testing.T) {
	pieces := []string{"Mozilla/5.0", " ", "\t", "(", "’", "é", "Ã©", "à", "小米", "🙂", "\u0085", "\u00a0", "\ufffd", "\xe9", "\x92", "\xe2\x80", "\xc3"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		header := []byte("App")
		for range random.IntN([]int{4, 12, 700}[random.IntN(3)]) {
			header = append(header, pieces[random.IntN(len(pieces))]...)
		}
		forms := formsOf(t, string(header))
		for _, atLogin := range forms {
			rec := boundTo(t, atLogin)
			for _, later := range forms {
				if !admits(rec, later) || admits(rec, later+"2") {
					t.Fatalf("bound to %q, stored as %q: %q is admitted: %v, and with more: %v", atLogin, rec.UserAgent, later, admits(rec, later), admits(rec, later+"2"))
				}
			}
		}
	}
}

func TestOtherUserAgentsDoNotMatch(t *testing.T) {
	long := strings.Repeat("x", 2000)
	for atLogin, later := range map[string]string{
		"Zoë’s iPhone": "Zoé’s iPhone", "ZoÃ«": "Zoé", "小米": "华为", "caf\xe9": "caf", "App": "", long + "1": long + "2",
	} {
		if admits(boundTo(t, atLogin), later) {
			t.Errorf("%.40q admits %.40q", atLogin, later)
		}
	}
}

// A node of format 1 compares what it is given with what is stored, byte for byte.
func TestAUserAgentThatFormat1AcceptsIsStoredAsGiven(t *testing.T) {
	for _, agent := range []string{"ZoÃ« iPad", "Zoë’s iPad", " padded ", strings.Repeat("é", 512)} {
		if stored := boundTo(t, agent).UserAgent; stored != agent {
			t.Errorf("%q is stored as %q", agent, stored)
		}
	}
}

func TestAnAddressHasOneSpelling(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2001:db8::1": {"2001:db8::1", "[2001:db8::1]", "[2001:DB8:0::1]:443", `"[2001:db8::1]:443"`, "[2001:db8::1%eth0]", " 2001:db8::1\t"},
		"192.0.2.1":   {"192.0.2.1:80", "::ffff:192.0.2.1", "[::ffff:c000:201]"},
		"":            {"", "[]", "[", "unknown", "[2001:db8::1", "[[2001:db8::1]]", "192.0.2.1, 192.0.2.2"},
	} {
		for _, text := range spellings {
			if got := canonicalAddress(text); got != want {
				t.Errorf("%q is %q, want %q", text, got, want)
			}
		}
	}
}

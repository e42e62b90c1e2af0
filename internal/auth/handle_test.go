package auth

import (
	"os"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/secret"
)

var testHandle = Handle{Realm: "acme", ID: "s/1", CreatedAt: 1e12, ClientID: "app", Origin: "https://app.example"}

func TestHandleOpensOnlyUnderItsSecret(t *testing.T) {
	sealed := testHandle.Seal(secret.Ring{"old"})
	if got, ok := OpenHandle(secret.Ring{"new", "old"}, sealed); !ok || got != testHandle {
		t.Errorf("during a rotation: %+v, %v", got, ok)
	}
	if _, ok := OpenHandle(secret.Ring{"new"}, sealed); ok {
		t.Error("it opens under another secret")
	}
}

// Open pages keep their handles across an upgrade.
func TestHandleOfVersion1IsStillRead(t *testing.T) {
	golden, err := os.ReadFile("testdata/handle-v1.txt")
	if err != nil {
		t.Fatal(err)
	}
	if got, ok := OpenHandle(secret.Ring{"old"}, strings.TrimSpace(string(golden))); !ok || got != testHandle {
		t.Errorf("OpenHandle = %+v, %v", got, ok)
	}
}

func FuzzOpenHandle(f *testing.F) {
	secrets := secret.Ring{"old"}
	for _, seed := range []string{"", "AQ", testHandle.Seal(secrets), testHandle.Seal(secrets)[:50]} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got, ok := OpenHandle(secrets, text); ok && got != testHandle {
			t.Errorf("forged %+v", got)
		}
	})
}

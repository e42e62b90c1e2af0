package token

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/secret"
)

func TestATokenKeepsItsDigestsWhateverTheConfigSaysLater(t *testing.T) {
	headers := map[string]string{config.HashSHA256: "dsm_s1_", config.HashSHA512_256: "dsm_s2_", config.HashSHA3_256: "dsm_s3_"}
	for hash, header := range headers {
		made := New(Session, hash)
		read, ok := Parse(Session, made.Reveal())
		if !ok || read != made || !read.Intact() || !strings.HasPrefix(made.Reveal(), header) {
			t.Errorf("%s: %s was not read back", hash, made.Reveal())
		}
		if other := New(Session, hash); other.Family() == made.Family() {
			t.Errorf("%s: two tokens share a family", hash)
		}
		if _, ok := Parse(Ticket, made.Reveal()); ok {
			t.Errorf("%s: a session token passed for a ticket", hash)
		}
	}
}

// Tokens and recipes outlive releases. The values are from Python's hashlib, hmac and zlib.
func TestTheFormatIsStable(t *testing.T) {
	const body = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8gISIjJCUmJygpKissLS4vMDG1DHn_"
	for header, want := range map[string][2]string{
		"dsm_s1_": {"7a096cc12702bcfa", "4c4b9624d79f6cfe"},
		"dsm_s2_": {"81ed8980c1d6623a", "a70af8c30c389666"},
		"dsm_s3_": {"636e904c72670ef3", "4ee89755cf1361d9"},
	} {
		token, ok := Parse(Session, header+body)
		family, digest := token.Family(), token.Digest()
		if got := [2]string{hex.EncodeToString(family[:8]), hex.EncodeToString(digest[:8])}; !ok || !token.Intact() || got != want {
			t.Errorf("%s: digests begin %v, want %v", header, got, want)
		}
	}
	token, _ := Parse(Session, "dsm_s1_"+body)
	recipe, _ := hex.DecodeString("0107070707070707070707070707070707070707070707070707070707070707071b53b489ac9702e0")
	const want = "dsm_s1_AAECAwQFBgcICQoLDA0ODxARkHXFGQafPI5fEH8FLwaHXjeBv4ZmaBTG53JEKIlFRCMBuUG5"
	if next, ok := token.Replay(secret.Ring{"golden"}, string(recipe)); !ok || next.Reveal() != want {
		t.Errorf("successor %s, want %s", next.Reveal(), want)
	}
}

func TestReplayNeedsTheTokenTheRecipeAndTheSecret(t *testing.T) {
	ring := secret.Ring{"first"}
	old := New(Session, config.HashSHA256)
	next, recipe := old.Rotate(ring)
	if next.Family() != old.Family() || next.Digest() == old.Digest() || !next.Intact() {
		t.Fatal("a successor must keep the family and change the secret")
	}
	if again, _ := old.Rotate(ring); again == next {
		t.Error("a successor can be foreseen")
	}
	if got, ok := old.Replay(secret.Ring{"newer", "first"}, recipe); !ok || got != next {
		t.Error("no replay while the secret is being rotated")
	}
	if _, ok := old.Replay(secret.Ring{"other"}, recipe); ok {
		t.Error("replayed without the secret")
	}
	if _, ok := next.Replay(ring, recipe); ok {
		t.Error("replayed for another token")
	}
}

func TestAnyChangedCharacterIsNoticed(t *testing.T) {
	text := New(Session, config.HashSHA256).Reveal()
	for i := headerSize; i < len(text); i++ {
		for _, c := range "Az-\n" {
			changed := text[:i] + string(c) + text[i+1:]
			if token, ok := Parse(Session, changed); changed != text && ok && token.Intact() {
				t.Errorf("%q passes for intact", changed)
			}
		}
	}
}

func TestATokenDoesNotPrint(t *testing.T) {
	token := New(Ticket, config.HashSHA256)
	if got := fmt.Sprintf("%v %+v %#v %s", token, token, token, &token); got != "[redacted] [redacted] [redacted] [redacted]" {
		t.Errorf("printed as %s", got)
	}
}

func FuzzParse(f *testing.F) {
	made := New(Session, config.HashSHA256)
	_, recipe := made.Rotate(secret.Ring{"fuzz"})
	f.Add(made.Reveal(), recipe)
	f.Add("dsm_s1_"+strings.Repeat("\n", 72), "")
	f.Fuzz(func(t *testing.T, text, recipe string) {
		token, ok := Parse(Session, text)
		if ok && token.Reveal() != text {
			t.Errorf("%q is a second spelling of %q", text, token.Reveal())
		}
		if next, ok := token.Replay(secret.Ring{"fuzz"}, recipe); ok && next.Family() != token.Family() {
			t.Error("a replay changed the family")
		}
	})
}

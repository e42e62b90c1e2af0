package storekey_test

import (
	"bytes"
	"encoding/hex"
	"regexp"
	"slices"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/storekey"
)

func keyOf(realm byte) *storekey.Key {
	return storekey.New(bytes.Repeat([]byte{realm}, storekey.SecretBytes))
}

func aSession() fsm.SessionRef {
	return fsm.SessionRef{Slot: 4_000_000_000, CreatedAt: 1_800_000_000_000, IDSum: 65535}
}

func TestLinksAreFoundWhereverTheyStand(t *testing.T) {
	key := keyOf(1)
	text, link := key.NewLink(aSession(), storekey.LoggedIn)
	other, otherLink := key.NewLink(aSession(), storekey.Joined)
	foreign, _ := keyOf(2).NewLink(aSession(), storekey.Joined)
	if !regexp.MustCompile(`^dsm_l[a-z2-7]{72}$`).MatchString(text) || link.Tag == otherLink.Tag {
		t.Fatalf("got the links %s and %s", text, other)
	}
	if got, ok := key.Parse([]byte(text)); !ok || got != link || got.Session != aSession() {
		t.Errorf("Parse = %+v, %t", got, ok)
	}
	for value, want := range map[string][]fsm.Link{
		text:                               {link.Link},
		"dsm_ldsm_l" + text + "q\x01":      {link.Link},
		text[:40] + other + text:           {otherLink.Link, link.Link},
		foreign + text[:len(text)-1]:       nil,
		text[:40] + "\n" + text[40:] + "a": nil,
	} {
		if got := key.FindLinks([]byte(value)); !slices.Equal(got, want) {
			t.Errorf("found %v in %q, want %v", got, value, want)
		}
	}
	for i := range len(text) {
		altered := []byte(text)
		altered[i] = "ab"[bytes.Count(altered[i:i+1], []byte("a"))]
		if _, ok := key.Parse(altered); ok {
			t.Errorf("a link with another letter at %d is accepted", i)
		}
	}
}

func TestNamesAndValuesArePrivate(t *testing.T) {
	key := keyOf(1)
	seen := map[fsm.ValueKey]bool{}
	for _, names := range []storekey.Names{key.Names("app", 0), key.Names("app", 1), key.Names("shop", 0), keyOf(2).Names("app", 0)} {
		seen[names.Of([]byte("k"))], seen[names.Of([]byte("k"))], seen[names.Of(nil)] = true, true, true
	}
	if len(seen) != 8 {
		t.Errorf("four owners' two keys have %d names", len(seen))
	}
	sealed := key.Seal(&fsm.ValueKey{1}, []byte("cart"))
	if plain, err := key.Open([]byte("a "), &fsm.ValueKey{1}, sealed); err != nil || string(plain) != "a cart" {
		t.Errorf("Open = %q, %v", plain, err)
	}
	if _, err := key.Open(nil, &fsm.ValueKey{2}, sealed); err == nil {
		t.Error("a value opens under another name")
	}
}

// These were made once, in format 2.
func TestWhatWasStoredStillOpens(t *testing.T) {
	const (
		name   = "ee5dd30ff2158426131536b7d71aa255"
		sealed = "4c06d76d98a3cfefc9d728354d9f79bf6c29a6ceef7481f38b939595e2e6f1f7f45051db"
		link   = "dsm_lxjibxo5pvac22iwd4mchb6ovnrsufsjuw43yjjzd64igapugmg6cs6p75u7frniycmjn2pad"
		tag    = 0xa34f65cefbc44a80
	)
	key := keyOf(1)
	names := key.Names("app", 3)
	hashed := names.Of([]byte("sess:1"))
	stored, _ := hex.DecodeString(sealed)
	if plain, err := key.Open(nil, &hashed, stored); hex.EncodeToString(hashed[:]) != name || string(plain) != "cart" {
		t.Errorf("%x opens as %q, %v", hashed, plain, err)
	}
	if got, _ := key.Parse([]byte(link)); got != (storekey.Link{Link: fsm.Link{Session: aSession(), Tag: tag}, Origin: storekey.LoggedIn}) {
		t.Errorf("the link is %+v", got)
	}
}

func FuzzFindLinks(f *testing.F) {
	key := keyOf(1)
	text, link := key.NewLink(aSession(), storekey.Joined)
	f.Add([]byte("dsm_l"), []byte("q"))
	f.Fuzz(func(t *testing.T, before, after []byte) {
		if got := key.FindLinks(slices.Concat(before, []byte(text), after)); !slices.Contains(got, link.Link) {
			t.Errorf("found %v", got)
		}
	})
}

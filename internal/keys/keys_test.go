package keys

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/clusterapi"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/solo"
	"github.com/dsm-cluster/dsm/internal/storekey"
	"github.com/dsm-cluster/dsm/internal/testkit/testreceiver"
)

const (
	oldSecret config.Secret = "the-old-cluster-secret-0123456789"
	newSecret config.Secret = "the-new-cluster-secret-0123456789"
	claims                  = `{"iss":"i","aud":"a"}`
)

func manager(node *solo.Node, secrets ...config.Secret) *Manager {
	cfg := config.Default()
	cfg.Cluster.Secret, cfg.Cluster.ExtraSecrets = secrets[0], secrets[1:]
	return New(node, func() *config.Config { return cfg }, slog.New(slog.DiscardHandler))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func signed(t *testing.T, m *Manager) testreceiver.Message {
	return must(testreceiver.Read(must(m.Sign(t.Context(), "r", ES256, "at+jwt", []byte(claims)))))
}

func published(m *Manager) (ids []string) {
	for _, k := range must(m.view("r")).public {
		ids = append(ids, k.KeyID)
	}
	return ids
}

func upkeep(t *testing.T, m *Manager, schedule config.Keys) {
	t.Helper()
	if err := m.maintain(t.Context(), "r", schedule, false); err != nil {
		t.Fatal(err)
	}
}

func TestTheFirstKeySetVerifiesAllThatIsSignedLater(t *testing.T) {
	node := solo.New()
	keySet := must(json.Marshal(must(manager(node, oldSecret).PublicKeys(t.Context(), "r"))))
	if bytes.Contains(keySet, []byte(`"d"`)) {
		t.Fatal("a private key is published")
	}
	node.SetCutOff(true)
	other := manager(node, oldSecret)
	for _, alg := range algorithms() {
		message := must(testreceiver.Read(must(other.Sign(t.Context(), "r", alg, "x", []byte(claims)))))
		if err := message.Verify(keySet, "i", "a"); err != nil || message.JOSE.Algorithm != string(alg) {
			t.Errorf("%s: %v, %+v", alg, err, message.JOSE)
		}
	}
	if set, err := other.PublicKeys(t.Context(), "r"); err != nil || len(set.Keys) != 2 {
		t.Errorf("without a quorum: %d keys, %v", len(set.Keys), err)
	}
	if _, err := other.PublicKeys(t.Context(), "new"); !errors.Is(err, clusterapi.ErrUnavailable) {
		t.Errorf("a realm without keys or a quorum: %v", err)
	}
}

func TestRacingNodesAgreeOnOneKeyAndMakeNoRSAKeyUnasked(t *testing.T) {
	node := solo.New()
	ids := make([]string, 8)
	var racing sync.WaitGroup
	for i := range ids {
		racing.Go(func() { ids[i] = signed(t, manager(node, oldSecret)).JOSE.KeyID })
	}
	racing.Wait()
	if all := published(manager(node, oldSecret)); !slices.Equal(slices.Compact(ids), all) || len(all) != 1 {
		t.Errorf("signed with %v, published %v", ids, all)
	}
}

func TestVerifyRefusesWhatTheRealmDidNotSignAsThatType(t *testing.T) {
	m := manager(solo.New(), oldSecret)
	token := signed(t, m).Token
	if payload, err := m.Verify(t.Context(), "r", "at+jwt", token); err != nil || string(payload) != claims {
		t.Fatalf("got %q, %v", payload, err)
	}
	parts, encode := strings.Split(token, "."), base64.RawURLEncoding.EncodeToString
	for name, c := range map[string][3]string{
		"other realm":   {"s", "at+jwt", token},
		"other type":    {"r", "logout+jwt", token},
		"other payload": {"r", "at+jwt", parts[0] + "." + encode([]byte("{}")) + "." + parts[2]},
		"unsigned":      {"r", "at+jwt", encode([]byte(`{"alg":"none","typ":"at+jwt"}`)) + "." + parts[1] + "."},
		"not a token":   {"r", "at+jwt", "x"},
	} {
		if _, err := m.Verify(t.Context(), c[0], c[1], c[2]); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestScheduledKeyIsPublishedBeforeUseAndTheOldOneOutlivesItsTokens(t *testing.T) {
	node := solo.New()
	m := manager(node, oldSecret)
	schedule := config.Default().Keys
	old := signed(t, m)
	expect := func(after time.Duration, keys int, oldSigns bool) {
		t.Helper()
		node.Jump(after)
		upkeep(t, m, schedule)
		if got, signs := published(m), signed(t, m).JOSE.KeyID == old.JOSE.KeyID; len(got) != keys || signs != oldSigns {
			t.Fatalf("%d keys, the old one signs: %v; want %d, %v", len(got), signs, keys, oldSigns)
		}
	}
	expect(30*config.Day-70*time.Minute, 1, true)
	expect(10*time.Minute, 2, true)
	expect(50*time.Minute, 2, true)
	expect(10*time.Minute, 2, false)
	expect(time.Hour, 2, false)
	must(m.Verify(t.Context(), "r", "at+jwt", old.Token))
	expect(11*time.Minute, 1, false)

	old, schedule.AutoRotate = signed(t, m), false
	expect(400*config.Day, 1, true)
}

func TestRotateCanBeRepeatedHurriedOrMadeToDropTheOldKeys(t *testing.T) {
	m := manager(solo.New(), oldSecret)
	old := signed(t, m)
	first := must(m.Rotate(t.Context(), "r", Rotation{PublishAhead: time.Hour}))
	if !slices.Contains(published(m), first[0].ID) || signed(t, m).JOSE.KeyID != old.JOSE.KeyID {
		t.Fatal("the new key must be published, and the old one must still sign")
	}
	hurried := must(m.Rotate(t.Context(), "r", Rotation{}))
	if hurried[0].ID != first[0].ID || signed(t, m).JOSE.KeyID != first[0].ID {
		t.Fatal("the waiting key was not brought forward")
	}
	must(m.Verify(t.Context(), "r", "at+jwt", old.Token))

	fresh := must(m.Rotate(t.Context(), "r", Rotation{PublishAhead: time.Hour, DropOld: true}))
	if got := published(m); !slices.Equal(got, []string{fresh[0].ID, fresh[1].ID}) || signed(t, m).JOSE.KeyID != fresh[0].ID {
		t.Errorf("published %v, want only %v", got, fresh)
	}
	if _, err := m.Verify(t.Context(), "r", "at+jwt", old.Token); !errors.Is(err, ErrInvalid) {
		t.Errorf("a token of a dropped key: %v", err)
	}
}

func TestDroppingOldKeysReplacesOnlyAStoreKeyThatIsLost(t *testing.T) {
	node := solo.New()
	m := manager(node, oldSecret)
	link, _ := must(m.StoreKey(t.Context(), "r")).NewLink(fsm.SessionRef{Slot: 1}, storekey.Joined)
	for _, test := range []struct {
		m    *Manager
		kept bool
	}{{m, true}, {manager(node, newSecret, oldSecret), true}, {manager(node, newSecret), false}} {
		must(test.m.Rotate(t.Context(), "r", Rotation{DropOld: true}))
		if err := test.m.Check(); err != nil {
			t.Fatal(err)
		}
		if _, opens := must(test.m.StoreKey(t.Context(), "r")).Parse([]byte(link)); opens != test.kept {
			t.Errorf("the old link opens: %t, want %t", opens, test.kept)
		}
	}
}

func TestARingIsBounded(t *testing.T) {
	node := solo.New()
	m := manager(node, oldSecret)
	signed(t, m)
	for range 2 * maxKeys {
		node.Jump(time.Second)
		upkeep(t, m, config.Keys{AutoRotate: true, RotateEvery: config.Duration(time.Second)})
	}
	if _, err := m.Rotate(t.Context(), "r", Rotation{}); !errors.Is(err, clusterapi.ErrRefused) || len(published(m)) != maxKeys {
		t.Errorf("%d keys, %v", len(published(m)), err)
	}
}

func TestKeysAreSealedAndFollowTheClusterSecret(t *testing.T) {
	node := solo.New()
	before := manager(node, oldSecret)
	id := signed(t, before).JOSE.KeyID
	if _, err := x509.ParsePKCS8PrivateKey(must(before.view("r")).Keys[0].Sealed); err == nil {
		t.Fatal("the private key is stored in the clear")
	}
	if _, err := manager(node, newSecret).Sign(t.Context(), "r", ES256, "x", nil); !errors.Is(err, ErrSealed) {
		t.Fatalf("signing under the wrong secret: %v", err)
	}

	during := manager(node, newSecret, oldSecret, newSecret)
	if err := during.maintainAll(t.Context(), false); err != nil { // though its realm is not configured
		t.Fatal(err)
	}
	moved := node.State().KeyRing("r")
	upkeep(t, during, config.Keys{})
	if node.State().KeyRing("r") != moved {
		t.Error("the ring was sealed again without need")
	}
	if got := signed(t, manager(node, newSecret)).JOSE.KeyID; got != id {
		t.Errorf("signing with %s, want %s still", got, id)
	}

	node.Apply(fsm.PutKeyRing{Realm: "other", Data: moved.Data})
	if _, err := during.Sign(t.Context(), "other", ES256, "x", nil); !errors.Is(err, ErrSealed) {
		t.Errorf("a key copied to another realm: %v", err)
	}
}

func TestARingOfFormatOneStillSigns(t *testing.T) {
	node := solo.New()
	stored := strings.TrimSpace(string(must(os.ReadFile("testdata/ring-1.json"))))
	if again := must(must(decodeRing(stored)).encode()); again != stored {
		t.Errorf("encoded again as %s", again)
	}
	node.Apply(fsm.PutKeyRing{Realm: "r", Data: stored})
	m := manager(node, oldSecret)
	if message := signed(t, m); !strings.Contains(stored, message.JOSE.KeyID) {
		t.Errorf("signed with a new key, %s", message.JOSE.KeyID)
	}
	if _, err := decodeRing(`{"format":2}`); err == nil {
		t.Error("a later format was accepted")
	}
}

func FuzzStoredRing(f *testing.F) {
	f.Add(string(must(os.ReadFile("testdata/ring-1.json"))))
	f.Add(`{"format":1,"keys":[{"alg":"ES256"}]}`)
	f.Fuzz(func(t *testing.T, data string) {
		node := solo.New()
		node.Apply(fsm.PutKeyRing{Realm: "r", Data: data})
		m := manager(node, oldSecret)
		if token, err := m.Sign(t.Context(), "r", ES256, "x", []byte(claims)); err == nil {
			must(testreceiver.Read(token))
		}
	})
}

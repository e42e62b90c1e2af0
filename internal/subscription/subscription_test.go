package subscription

import (
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/internal/config"
	"github.com/dsm-cluster/dsm/internal/solo"
)

func golden(t testing.TB) (spec, progress string) {
	data, err := os.ReadFile("testdata/format-1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	spec, progress, _ = strings.Cut(strings.TrimSpace(string(data)), "\n")
	return spec, progress
}

func TestStoredFormatOne(t *testing.T) {
	spec := Spec{
		Format: FormatCAEP, URL: "https://app.test/", SealedAuthorization: []byte{1}, Audience: "app",
		States: States{Revoked: true, Expired: true}, Heartbeat: 5000,
		Stream: Stream{Description: "d", Requested: []string{"urn:x"}, Suspension: Paused, SuspensionReason: "r", Verifications: []Verification{{"v", "s"}}},
	}
	progress := Progress{
		Trouble: Failing, TroubleCause: "c", LastLoss: "l", MissedThrough: 3, Refused: 1,
		Refusals: []Refusal{{"s", 7, "no"}}, Verified: []string{"v"}, Acked: []uint64{9},
	}
	specData, progressData := golden(t)
	got, err := Decode(fsm.Subscription{SpecData: specData, ProgressData: progressData})
	if err != nil || !reflect.DeepEqual(got.Spec, spec) || !reflect.DeepEqual(got.Progress, progress) {
		t.Errorf("decoded %+v, %+v, %v", got.Spec, got.Progress, err)
	}
	if encode(spec) != specData || progress.Encode() != progressData {
		t.Errorf("encoded as\n%s\n%s", encode(spec), progress.Encode())
	}
	if status := StatusOf(fsm.New(), fsm.Subscription{SpecData: `{"v":2}`}); status.State != Failing || !strings.Contains(status.LastError, "format 2") {
		t.Errorf("a later format shows as %s: %s", status.State, status.LastError)
	}
}

func FuzzDecode(f *testing.F) {
	spec, progress := golden(f)
	f.Add(spec, progress)
	f.Fuzz(func(t *testing.T, spec, progress string) {
		sub, err := Decode(fsm.Subscription{SpecData: spec, ProgressData: progress})
		if err != nil {
			return
		}
		again, err := Decode(fsm.Subscription{SpecData: encode(sub.Spec), ProgressData: sub.Progress.Encode()})
		if err != nil || encode(again.Spec) != encode(sub.Spec) || again.Progress.Encode() != sub.Progress.Encode() {
			t.Errorf("%+v came back as %+v, %v", sub, again, err)
		}
	})
}

func storeWith(node *solo.Node, secrets ...config.Secret) *Store {
	cfg := config.Default()
	cfg.Cluster.Secret, cfg.Cluster.ExtraSecrets = secrets[0], secrets[1:]
	return NewStore(node, func() *config.Config { return cfg })
}

func TestAuthorizationIsSealedAndFollowsTheClusterSecret(t *testing.T) {
	node, key := solo.New(), fsm.SubscriptionKey{Realm: "r", Owner: "app", Name: "x"}
	before, _, err := storeWith(node, "old").Update(t.Context(), key, func(d *Draft) error {
		d.Lease = 1e6
		d.SetAuthorization("Bearer hunter2")
		return nil
	})
	if err != nil || strings.Contains(string(before.Spec.SealedAuthorization), "hunter2") {
		t.Fatalf("stored %q, %v", before.Spec.SealedAuthorization, err)
	}
	renewed := storeWith(node, "new")
	if _, err := renewed.Authorization(&before.Subscription); err == nil {
		t.Fatal("opened under another secret")
	}
	if err := storeWith(node, "new", "old").Reseal(t.Context()); err != nil {
		t.Fatal(err)
	}
	after, _ := renewed.Get(t.Context(), key)
	if header, err := renewed.Authorization(&after.Subscription); header != "Bearer hunter2" || after.ExpiresAt != before.ExpiresAt {
		t.Errorf("got %q, %v, lease until %d; want the same header and lease", header, err, after.ExpiresAt)
	}
}

func TestRacingUpdatesLoseNothing(t *testing.T) {
	store, key := storeWith(solo.New(), "s"), fsm.SubscriptionKey{Realm: "r", Owner: "app", Name: "x"}
	var racing sync.WaitGroup
	for range 20 {
		racing.Go(func() {
			if _, _, err := store.Update(t.Context(), key, func(d *Draft) error {
				d.Lease, d.Spec.Audience = 1e6, d.Spec.Audience+"x"
				return nil
			}); err != nil {
				t.Error(err)
			}
		})
	}
	racing.Wait()
	if sub, err := store.Get(t.Context(), key); len(sub.Spec.Audience) != 20 {
		t.Errorf("%d of 20 updates took effect, %v", len(sub.Spec.Audience), err)
	}
}

func TestASubscriptionLastsOnlyWhileItsOwnerCouldCreateIt(t *testing.T) {
	wiki := []string{"wiki"}
	cfg := &config.Config{Realms: map[string]*config.Realm{"r": {
		Clients: []config.Client{
			{ID: "app", Scopes: []string{"session/subscribe"}, Audiences: wiki},
			{ID: "streams", Scopes: []string{"ssf.manage"}},
			{ID: "reader", Scopes: []string{"session/read"}},
		},
		Issuers: []config.Issuer{
			{Issuer: "https://op.test", Audience: "dsm", Audiences: wiki},
			{Issuer: "https://op.test", Audience: "other", Scopes: []string{"session/read"}, Audiences: []string{"blog"}},
			{Issuer: "https://none.test", Audience: "dsm", Scopes: []string{}},
			{Issuer: "https://logouts.test", LogoutAudience: "rp"},
		},
	}}}
	for _, c := range []struct {
		realm, owner, audience string
		format                 Format
		lost                   string
	}{
		{"r", "app", "app", FormatDSM, ""},
		{"r", "app", "wiki", FormatLogout, ""},
		{"r", "streams", "streams", FormatCAEP, ""},
		{"r", "https://op.test x", "x", FormatDSM, ""},
		{"r", "https://op.test x", "wiki", FormatDSM, ""},
		{"r", "https://op.test app", "https://op.test app", FormatDSM, ""},
		{"r", "app", "blog", FormatLogout, `audience "blog"`},
		{"r", "https://op.test x", "blog", FormatDSM, `audience "blog"`},
		{"r", "https://op.test app", "app", FormatDSM, `audience "app"`},
		{"r", "streams", "streams", FormatLogout, "subscribe"},
		{"r", "reader", "reader", FormatDSM, "subscribe"},
		{"r", "gone", "gone", FormatDSM, "subscribe"},
		{"r", "https://gone.test x", "x", FormatDSM, "subscribe"},
		{"r", "https://none.test x", "x", FormatDSM, "subscribe"},
		{"r", "https://logouts.test x", "x", FormatDSM, "subscribe"},
		{"gone", "app", "app", FormatDSM, "subscribe"},
	} {
		sub := Subscription{Spec: Spec{Format: c.format, Audience: c.audience}}
		sub.Realm, sub.Owner = c.realm, c.owner
		if err := sub.CheckGrants(cfg); (err == nil) != (c.lost == "") || err != nil && !strings.HasSuffix(err.Error(), c.lost) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestALapseOfAShortSubscriptionLeaseIsNotWarnedOfForLong(t *testing.T) {
	const minute, week = 60 * 1000, 7 * 24 * 3600 * 1000
	for _, tc := range []struct {
		lease fsm.Duration
		gone  bool
		want  fsm.Duration
	}{{100, false, 60 * minute}, {10 * minute, false, 70 * minute}, {week, false, week}, {100, true, week}} {
		if got := noticeOf(&fsm.SubscriptionLoss{Subscription: fsm.Subscription{Lease: tc.lease}, Gone: tc.gone}); got != tc.want {
			t.Errorf("%+v: got %d", tc, got)
		}
	}
}

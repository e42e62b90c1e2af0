package auth

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/dsm-cluster/dsm/internal/auth/authtest"
	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestLogoutTokensOfRealSendersAreAccepted(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	for name, tc := range map[string]struct {
		typ     string
		changes object
	}{
		"by the book": {"logout+jwt", object{"sub": "alice"}},
		"Hydra":       {"JWT", object{"exp": nil, "aud": []string{"rp"}}},
		"Keycloak":    {"", object{"typ": "Logout", "events": object{backchannelEvent: object{}, "revoke_offline_access": true}}},
	} {
		token := iss.Key.Sign(t, tc.typ, iss.LogoutClaims().With(object{"sid": "a/b c;%"}).With(tc.changes))
		if l, err := f.VerifyLogout(t.Context(), token); err != nil || l.Realm != "acme" || l.SessionID != "a/b c;%" {
			t.Errorf("%s: %+v, %v", name, l, err)
		}
	}
}

func TestBadLogoutTokensAreRefused(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	good, hourAgo := iss.LogoutClaims().With(object{"sid": "s"}), time.Now().Unix()-3600
	tokens := map[string]string{
		"access token": iss.Key.Sign(t, "at+jwt", good),
		"forged":       authtest.NewKey(t).Sign(t, "", good),
	}
	for name, changes := range map[string]object{
		"API audience":       {"aud": "dsm"},
		"ID token":           {"events": nil},
		"another event":      {"events": object{sessionRevokedEvent: object{}}},
		"event not object":   {"events": object{backchannelEvent: true}},
		"nonce":              {"nonce": "n"},
		"expired":            {"exp": hourAgo},
		"old without exp":    {"exp": nil, "iat": hourAgo},
		"from the future":    {"iat": time.Now().Unix() + 3600},
		"no iat":             {"iat": nil},
		"nobody":             {"sid": nil},
		"sid is a number":    {"sid": 7, "sub": "alice"},
		"sid too long":       {"sid": strings.Repeat("s", 257)},
		"sub with a newline": {"sid": nil, "sub": "a\nb"},
	} {
		tokens[name] = iss.Key.Sign(t, "", good.With(changes))
	}
	for name, token := range tokens {
		if l, err := f.VerifyLogout(t.Context(), token); !errors.Is(err, ErrInvalid) {
			t.Errorf("%s: %+v, %v", name, l, err)
		}
	}
}

func TestSubjectsOfSecurityEvents(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	session := object{"format": "opaque", "id": "s|1"}
	alice, email := object{"format": "iss_sub", "iss": iss.URL, "sub": "alice"}, object{"format": "email", "email": "a@example.com"}
	stranger := alice.With(object{"iss": "https://other.example"})
	for name, tc := range map[string]struct {
		subject, event object
		session        string
		users          []string
	}{
		"opaque":                 {subject: session, session: "s|1"},
		"session and user":       {subject: object{"format": "complex", "session": session, "user": alice}, session: "s|1", users: []string{"alice"}},
		"opaque user":            {subject: object{"format": "complex", "user": session, "tenant": session}, users: []string{"s|1"}},
		"email":                  {subject: email, users: []string{"a@example.com"}},
		"aliases":                {subject: object{"format": "aliases", "identifiers": []object{alice, email}}, users: []string{"alice", "a@example.com"}},
		"inside the event":       {event: object{"subject": object{"user": alice}}, users: []string{"alice"}},
		"user and device":        {subject: object{"format": "complex", "user": alice, "device": session}},
		"user and application":   {subject: object{"format": "complex", "user": alice, "application": session}},
		"session and device":     {subject: object{"format": "complex", "session": session, "device": session}, session: "s|1"},
		"another issuer's":       {subject: stranger},
		"another issuer's user":  {subject: object{"format": "complex", "user": stranger}},
		"another issuer's alias": {subject: object{"format": "aliases", "identifiers": []object{stranger, email}}, users: []string{"a@example.com"}},
		"a device alone":         {subject: object{"format": "complex", "device": session}},
		"unknown session":        {subject: object{"format": "complex", "session": object{"format": "jwt_id", "jti": "1"}, "user": alice}},
	} {
		token := iss.Key.Sign(t, "secevent+jwt", iss.SessionRevokedClaims(tc.subject, object{}.With(tc.event)))
		l, err := f.VerifySecurityEvent(t.Context(), token)
		if wantErr := tc.session == "" && tc.users == nil; (err != nil) != wantErr || l.SessionID != tc.session || !slices.Equal(l.Subjects, tc.users) {
			t.Errorf("%s: %+v, %v", name, l, err)
		}
	}
}

func TestEventTimestampOnlyMovesALogoutBack(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	iat := time.Now().Unix()
	for timestamp, want := range map[int64]int64{iat - 100: iat - 99, iat * 1000: iat + 1, 0: iat + 1} {
		claims := iss.SessionRevokedClaims(object{"format": "opaque", "id": "s"}, object{"event_timestamp": timestamp})
		l, err := f.VerifySecurityEvent(t.Context(), iss.Key.Sign(t, "", claims.With(object{"iat": iat})))
		if err != nil || l.Before.Unix() != want {
			t.Errorf("event_timestamp %d: before %d, %v; want %d", timestamp, l.Before.Unix(), err, want)
		}
	}
}

func TestJunkDoesNotHideARefusedLogoutFromTheLog(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	log := f.captureLog()
	const junk = 10 * refusalLineBurst
	began := time.Now()
	for _, token := range append(slices.Repeat([]string{"junk"}, junk), iss.Key.Sign(t, "", iss.LogoutClaims().With(object{"aud": "shop", "sid": "s\n1"}))) {
		_, err := f.VerifyLogout(t.Context(), token)
		f.NoteRefusedLogout(token, err)
	}
	if counts := f.RefusedLogouts(); counts[faultMalformed] != junk || counts[faultAudience] != 1 {
		t.Errorf("counted %v", counts)
	}
	most := refusalLineBurst + 1 + int(time.Since(began)/refusalLineInterval)
	if text := log.String(); strings.Count(text, "\n") > most || !strings.Contains(text, "logout_audience") || !strings.Contains(text, `aud=shop sid="s\n1"`) {
		t.Errorf("logged:\n%s", text)
	}
}

func TestALogoutSignedWithASecretIsNotTakenForJunk(t *testing.T) {
	iss := authtest.NewIssuer(t)
	f := newFixture(t, trusting(iss.URL, ""))
	log := f.captureLog()
	token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims(iss.LogoutClaims().With(object{"sid": "s1"}))).SignedString([]byte("secret"))
	testkit.NoError(t, err)
	if _, err = f.VerifyLogout(t.Context(), token); !errors.Is(err, ErrInvalid) {
		t.Fatalf("got %v, want a refusal", err)
	}
	f.NoteRefusedLogout(token, err)
	if counts := f.RefusedLogouts(); counts[faultKey] != 1 || !strings.Contains(log.String(), "sid=s1") {
		t.Errorf("counted %v, and logged %s", counts, log)
	}
}

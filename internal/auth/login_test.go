package auth

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestLogin(t *testing.T) {
	f := newFixture(t, clusterSecret+loginRealm)
	for name, tc := range map[string]struct {
		Credentials
		want error
	}{
		"in a form":              {Credentials{ID: "login", Secret: loginSecret}, nil},
		"Basic as curl sends it": {Credentials{ID: "login", Secret: loginSecret, Basic: true}, nil},
		"Basic, form-encoded":    {Credentials{ID: "%6Cogin", Secret: url.QueryEscape(loginSecret), Basic: true}, nil},
		"a form, encoded twice":  {Credentials{ID: "login", Secret: url.QueryEscape(loginSecret)}, ErrBadClient},
		"wrong secret":           {Credentials{ID: "login", Secret: strings.Repeat("x", 40), Basic: true}, ErrBadClient},
		"no secret":              {Credentials{ID: "login"}, ErrBadClient},
		"unknown client":         {Credentials{ID: "nobody", Secret: loginSecret}, ErrBadClient},
	} {
		if p, err := f.Login(t.Context(), tc.Credentials); !errors.Is(err, tc.want) || (p.Caller == "login") != (err == nil) {
			t.Errorf("%s: Login = %+v, %v; want %v", name, p, err, tc.want)
		}
	}
}

const guesserAddr = "192.0.2.1:1000"

// guess sends wrong secrets from several goroutines until the test ends.
func (f *fixture) guess(parallel int) *atomic.Int64 {
	var tries atomic.Int64
	var wg sync.WaitGroup
	for range parallel {
		wg.Go(func() {
			for f.t.Context().Err() == nil {
				_, _ = f.Login(f.t.Context(), Credentials{ID: "login", Secret: "wrong", RemoteAddr: guesserAddr})
				tries.Add(1)
				time.Sleep(time.Millisecond)
			}
		})
	}
	f.t.Cleanup(wg.Wait)
	return &tries
}

func TestBrakeSlowsAGuesserAndLetsTheClientIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, clusterSecret+loginRealm)
		tries := f.guess(1)
		time.Sleep(time.Minute)
		if n := tries.Load(); n > freeGuesses+int64(time.Minute/guessInterval) {
			t.Errorf("%d guesses in a minute", n)
		}
		start := time.Now()
		_, err := f.Login(t.Context(), Credentials{ID: "login", Secret: loginSecret, RemoteAddr: guesserAddr})
		if err != nil || time.Since(start) == 0 {
			t.Errorf("at the guesser's address: %v after %v; want success, after the wait that a wrong secret has", err, time.Since(start))
		}
	})
}

func TestFloodOfGuessesDoesNotDelayTheClient(t *testing.T) {
	strong := strings.Repeat("k", strongSecretLength)
	for name, c := range map[string]Credentials{
		"at another address":   {ID: "login", Secret: loginSecret, RemoteAddr: "192.0.2.2:1000"},
		"with a strong secret": {ID: "login", Secret: strong, RemoteAddr: guesserAddr},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFixture(t, clusterSecret+strings.Replace(loginRealm, loginSecret, c.Secret, 1))
			f.guess(30)
			time.Sleep(time.Second)
			start := time.Now()
			if _, err := f.Login(t.Context(), c); err != nil || time.Since(start) != 0 {
				t.Errorf("%s: %v after %v", name, err, time.Since(start))
			}
		})
	}
}

func TestFullBrakeTellsNothingOfTheSecretAndRecovers(t *testing.T) {
	var b brake
	now, who := time.Now(), guesser{client: "login"}
	for range 100 {
		b.turn(who, false, now)
	}
	if _, admitted := b.turn(who, true, now); admitted {
		t.Error("a full queue singled out the right secret")
	}
	if wait, admitted := b.turn(who, true, now.Add(maxBrakeWait+guessInterval)); !admitted || wait != 0 {
		t.Errorf("after the guessing stopped: wait %v, admitted %v", wait, admitted)
	}
}

func TestBrakeIsBounded(t *testing.T) {
	var b brake
	for i := range maxGuessers + 100 {
		b.turn(guesser{client: fmt.Sprint(i)}, false, time.Now())
	}
	if len(b.paidOff) != maxGuessers {
		t.Errorf("the brake knows %d guessers", len(b.paidOff))
	}
}

func TestOneHostIsOneGuesser(t *testing.T) {
	for addr, want := range map[string]string{
		"192.0.2.1:1":          "192.0.2.1/32",
		"[::ffff:192.0.2.1]:2": "192.0.2.1/32",
		"[2001:db8::1:2]:3":    "2001:db8::/64",
	} {
		if got := networkOf(addr).String(); got != want {
			t.Errorf("networkOf(%s) = %s, want %s", addr, got, want)
		}
	}
}

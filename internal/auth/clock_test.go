package auth

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/dsm-cluster/dsm/internal/auth/authtest"
	"github.com/dsm-cluster/dsm/internal/config"
)

const year = 365 * config.Day

func TestAnAPITokenFromAWrongClockWorksOnlyUntilTheNodeKnowsTheTime(t *testing.T) {
	alone, other := newFixture(t, clusterSecret+loginRealm), newFixture(t, clusterSecret+loginRealm)
	alone.wallClockOnly.Store(true)
	alone.advance(year)
	token := alone.loginToken()
	alone.accept(token)
	other.refuse(token, ErrInvalid)

	alone.wallClockOnly.Store(false)
	alone.advance(-year)
	alone.refuse(token, ErrInvalid)
}

func TestAnAPITokenFromTheFutureEndsWhenTheClockIsReset(t *testing.T) {
	f := newFixture(t, clusterSecret+loginRealm)
	f.advance(year)
	token := f.loginToken()
	f.accept(token)
	f.advance(-year)
	f.refuse(token, ErrInvalid)
}

func TestTheLongestAPITokenWorksWhereAPITTLIsShorter(t *testing.T) {
	issuing := newFixture(t, clusterSecret+loginRealm+"tokens: {api_ttl: 30d}")
	issuing.advance(time.Second)
	newFixture(t, clusterSecret+loginRealm).accept(issuing.loginToken())
}

func TestARefusalByTheWallClockAloneIsNotFinal(t *testing.T) {
	iss := authtest.NewIssuer(t)
	local, outside := newFixture(t, clusterSecret+loginRealm), newFixture(t, trusting(iss.URL, introspection("")))
	apiToken, access := local.loginToken(), iss.AccessClaims()
	iss.Describe("opaque", access.With(object{"active": true}))
	logout := iss.Key.Sign(t, "", iss.LogoutClaims().With(object{"sid": "s"}))
	for _, off := range []time.Duration{year, -year} {
		for _, f := range []*fixture{local, outside} {
			f.ahead.Store(int64(off))
			for alone, want := range map[bool]error{true: ErrUnavailable, false: ErrInvalid} {
				f.wallClockOnly.Store(alone)
				if f == local {
					f.refuse(apiToken, want)
					f.refuse(strings.Replace(apiToken, "dsm_api_A", "dsm_api_B", 1), ErrInvalid)
					continue
				}
				f.refuse(iss.Key.Sign(t, "", access), want)
				f.refuse("opaque", want)
				f.refuse(authtest.NewKey(t).Sign(t, "", access), ErrInvalid)
				if _, err := f.VerifyLogout(t.Context(), logout); !errors.Is(err, want) {
					t.Errorf("with the clock off by %v, a logout gave %v; want %v", off, err, want)
				}
			}
		}
	}
}

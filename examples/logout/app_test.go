package main

import (
	"context"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestLogoutInOneAppEndsTheSessionInTheOther(t *testing.T) {
	cluster := testcluster.Start(t, testcluster.Options{Voters: 1})
	t.Setenv("DSM_URL", cluster.PublicURL)
	t.Setenv("DSM_CLIENT_ID", testcluster.RootClient)
	t.Setenv("DSM_CLIENT_SECRET", testcluster.ClientSecret)
	ports := testkit.ReservePorts(t)
	mail, calendar := ports.Next(), ports.Next()
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- run(ctx, mail, calendar) }()
	defer func() {
		stop()
		if err := <-done; err != nil {
			t.Error(err)
		}
	}()

	jar, _ := cookiejar.New(nil)
	browser := testkit.NewCaller(t, "http://").Via(&http.Client{Jar: jar})
	see := func(method, address, want string) {
		t.Helper()
		testkit.Eventually(t, func() error {
			page, err := browser.Try(method, address, "")
			if err == nil && !strings.Contains(page.Text(), want) {
				err = fmt.Errorf("%s %s does not say %q: %s", method, address, want, page.Body)
			}
			return err
		})
	}
	for first, second := range map[string]string{mail: calendar, calendar: mail} {
		see(http.MethodPost, first+"/login", "You are logged in as user-17")
		see(http.MethodGet, first+"/settings", "Confirm that it is you first")
		see(http.MethodPost, first+"/step-up", "You may change your settings")
		see(http.MethodPost, first+"/switch", "You are logged in")
		see(http.MethodGet, second, "You are logged in through")
		see(http.MethodPost, first+"/logout", "You are not logged in")
		see(http.MethodGet, second, "ended by a logout elsewhere")
	}
}

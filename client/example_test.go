package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/dsm-cluster/dsm/client"
)

// connect returns a client for the cluster in the environment, such as the one
// that "dsm dev" starts.
func connect() *client.Client {
	dsm, err := client.New(client.Config{
		Endpoints:    []string{os.Getenv("DSM_URL")},
		ClientID:     os.Getenv("DSM_CLIENT_ID"),
		ClientSecret: os.Getenv("DSM_CLIENT_SECRET"),
	})
	check(err)
	return dsm
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func Example() {
	ctx, dsm := context.Background(), connect()

	period, err := dsm.Create(ctx, "example", client.Spec{Subject: "user-17", InactivityWindow: 30 * time.Minute})
	check(err)
	fmt.Println("idle limit:", period.InactivityWindow)

	_, err = dsm.Revoke(ctx, "example", client.Attribution{Reason: "logout"})
	check(err)

	_, err = dsm.Check(ctx, "example")
	fmt.Println("revoked:", errors.Is(err, client.ErrRevoked))
	// Output:
	// idle limit: 30m0s
	// revoked: true
}

func ExampleClient_Refresh() {
	ctx, dsm := context.Background(), connect()

	first, err := dsm.Issue(ctx, client.Spec{Policy: "oauth", Subject: "user-18"}, client.Device{})
	check(err)
	second, err := dsm.Refresh(ctx, first.Token, client.RefreshOptions{})
	check(err)
	who, err := dsm.Validate(ctx, second.AccessToken, client.ValidateOptions{})
	check(err)
	fmt.Println(who.Subject, who.ID == first.ID, second.Token == first.Token)
	// Output: user-18 true false
}

func ExampleClient_RevokeSubject() {
	ctx, dsm := context.Background(), connect()
	for _, id := range []string{"laptop", "phone"} {
		_, err := dsm.Create(ctx, id, client.Spec{Subject: "user-19"})
		check(err)
	}

	_, err := dsm.RevokeSubject(ctx, "user-19", client.BulkRevocation{
		Except:      []string{"laptop"},
		Attribution: client.Attribution{Reason: "password changed"},
	})
	check(err)

	for record, err := range dsm.RecordsOf(ctx, "user-19", client.RecordQuery{State: client.Revoked}) {
		check(err)
		fmt.Println(record.ID+":", record.Reason)
	}
	// Output: phone: password changed
}

func ExampleCache() {
	ctx, dsm := context.Background(), connect()
	cache, err := client.NewCache(dsm, client.CacheConfig{})
	check(err)
	defer cache.Close()
	check(cache.WaitFresh(ctx))

	_, err = dsm.Create(ctx, "cached", client.Spec{})
	check(err)
	fmt.Println(cache.Check(ctx, "cached")) // asks the cluster
	fmt.Println(cache.Touch(ctx, "cached")) // from memory, and reported in the background

	_, err = cache.Revoke(ctx, "cached", client.Attribution{})
	check(err)
	fmt.Println(cache.Check(ctx, "cached"))
	// Output:
	// <nil>
	// <nil>
	// dsm: revoked
}

func ExampleWebhookConfig() {
	cache, err := client.NewCache(connect(), client.CacheConfig{
		Webhook: &client.WebhookConfig{URL: "https://shop.example/dsm", Issuer: "https://dsm.example"},
	})
	check(err)
	defer cache.Close()
	http.Handle("/dsm", cache)
	log.Print(http.ListenAndServe("127.0.0.1:8080", nil))
}

func ExampleMiddleware() {
	key, err := os.ReadFile("seal.key")
	check(err)
	cache, err := client.NewCache(connect(), client.CacheConfig{SealKeys: [][]byte{key}})
	check(err)
	defer cache.Close()

	guard := client.Middleware{Cache: cache}
	http.HandleFunc("POST /login", func(w http.ResponseWriter, r *http.Request) {
		// Check the user's password first.
		if _, err := guard.LogIn(w, r, client.Spec{Subject: "user-17", Scopes: []string{"pay"}}); err != nil {
			http.Error(w, "Please try again.", http.StatusServiceUnavailable)
		}
	})
	account := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, "Hello,", client.SessionSubject(r.Context()))
	})
	http.Handle("/account", guard.RequireUser(account))
	http.Handle("/checkout", guard.RequireScope("pay", account))
	log.Print(http.ListenAndServe("127.0.0.1:8080", nil))
}

// Command cookie is an application that seals a session into a cookie, opens
// one, or reads the feed. The tests build it once with a released client and once with today's.
//
//	cookie URL TOKEN seal ID
//	cookie URL TOKEN open COOKIE
//	cookie URL TOKEN feed AFTER
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"golang.org/x/oauth2"

	"github.com/dsm-cluster/dsm/client"
)

func main() {
	url, token, action, argument := os.Args[1], os.Args[2], os.Args[3], os.Args[4]
	dsm, err := client.New(client.Config{Endpoints: []string{url}, TokenSource: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})})
	if err != nil {
		log.Fatal(err)
	}
	cache, err := client.NewCache(dsm, client.CacheConfig{SealKeys: [][]byte{[]byte("a seal key of at least thirty-two bytes")}})
	if err != nil {
		log.Fatal(err)
	}
	defer cache.Close()
	ctx := context.Background()
	if err := cache.WaitFresh(ctx); err != nil {
		log.Fatal(err)
	}
	if action == "feed" {
		page, err := dsm.Feed(ctx, client.FeedQuery{After: argument})
		fmt.Println(len(page.Events), page.More, err)
		return
	}
	act := cache.Open
	if action == "seal" {
		act = cache.Seal
	}
	switch result, err := act(ctx, argument); {
	case errors.Is(err, client.ErrRevoked):
		fmt.Println("revoked")
	case err != nil:
		fmt.Println(err)
	default:
		fmt.Println(result)
	}
}

// Command generated creates a session on one node, checks it on a second,
// revokes it on a third and sees it refused. The test that builds it adds the
// client, which it generates from docs/openapi.yaml.
//
//	generated CLIENT_ID SECRET URL URL URL
package main

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"os"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// expect returns the decoded body of the wanted status, or ends with what came instead.
func expect[T any](decoded *T, body []byte) T {
	if decoded == nil {
		log.Fatalf("unexpected answer: %s", body)
	}
	return *decoded
}

func main() {
	ctx, id, secret, urls := context.Background(), os.Args[1], os.Args[2], os.Args[3:]
	grant := must(must(NewClientWithResponses(urls[0])).RequestTokenWithFormdataBodyWithResponse(ctx,
		RequestTokenFormdataRequestBody{GrantType: "client_credentials", ClientId: &id, ClientSecret: &secret}))
	token := expect(grant.JSON200, grant.Body).AccessToken
	node := func(i int) *ClientWithResponses {
		return must(NewClientWithResponses(urls[i], WithRequestEditorFn(func(_ context.Context, r *http.Request) error {
			r.Header.Set("Authorization", "Bearer "+token)
			return nil
		})))
	}

	const session = "first/session"
	created := must(node(0).PutSessionWithResponse(ctx, session, nil, NewSession{}))
	fmt.Println("create", created.StatusCode(), "window", *expect(created.JSON201, created.Body).InactivityWindow)
	live := must(node(1).CheckSessionWithResponse(ctx, session, nil))
	fmt.Println("check", live.StatusCode(), "window", *expect(live.JSON200, live.Body).InactivityWindow)
	revoked := must(node(2).RevokeSessionWithResponse(ctx, session, &RevokeSessionParams{}))
	fmt.Println("revoke", revoked.StatusCode(), expect(revoked.JSON200, revoked.Body).State)
	ended := must(node(0).CheckSessionWithResponse(ctx, session, nil))
	fmt.Println("check", ended.StatusCode(), expect(ended.ApplicationproblemJSON410, ended.Body).Code)
}

package identity

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/internal/testkit"
	"github.com/dsm-cluster/dsm/internal/testkit/testcluster"
)

func TestLinksWorkUnderThePathOfThePublicURL(t *testing.T) {
	const prefix, id, path = "/my%20apps/dsm", "urn:a/b", "/session/urn:a%2Fb"
	proxy := httptest.NewUnstartedServer(nil)
	defer proxy.Close()
	origin := "http://" + proxy.Listener.Addr().String()
	s := newSiteWith(t, 1, func(n *testcluster.Node) { n.Configure("public_url: " + origin + prefix + "/") })
	node, err := url.Parse(s.Nodes[0].URL)
	testkit.NoError(t, err)
	mux, toNode := http.NewServeMux(), &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.Out.URL, _ = node.Parse("/" + strings.TrimPrefix(strings.TrimPrefix(r.In.RequestURI, prefix), "/"))
	}}
	for _, pattern := range []string{prefix, prefix + "/", "/.well-known/"} {
		mux.Handle(pattern, toNode)
	}
	proxy.Config.Handler = mux
	proxy.Start()

	token := s.Token(testcluster.RootClient)
	web := testkit.NewCaller(t, "")
	defer web.CloseIdleConnections()
	api := web.As(token)
	resolve := func(from, link string) string {
		base, _ := url.Parse(from)
		to, err := base.Parse(link)
		if err != nil || link == "" {
			t.Fatalf("%s gave the link %q: %v", from, link, err)
		}
		return to.String()
	}
	public := origin + prefix
	expect(t, "Location", api.Must(201, "PUT", public+path, "{}").Header.Get("Location"), prefix+path)
	for _, base := range []string{public, s.Nodes[0].URL} {
		var list struct{ Sessions []string }
		api.Must(200, "GET", base+"/session/", "").Decode(&list)
		for _, link := range append(list.Sessions,
			api.Must(201, "POST", base+"/session/", "{}").Header.Get("Location"),
			api.Must(200, "POST", base+path, "").Header.Get("Content-Location"),
			api.Must(200, "POST", base+path+";method=PUT", "{}").Header.Get("Content-Location"),
		) {
			api.Must(200, "GET", resolve(base+"/session/", link), "")
		}
		for _, start := range []string{base, base + "/", base + "/ui"} {
			console := resolve(start, web.Must(302, "GET", start, "", "Accept: text/html").Header.Get("Location"))
			web.Must(200, "GET", resolve(console, "main.js"), "")
			api.Must(200, "GET", resolve(console, "../ui/whoami"), "")
		}
	}

	for _, name := range []string{"openid-configuration", "oauth-authorization-server", "ssf-configuration"} {
		for _, realm := range []string{"", "/realms/acme"} {
			for _, at := range []string{public + realm + "/.well-known/" + name, origin + "/.well-known/" + name + prefix + realm} {
				document := web.Must(200, "GET", at, "")
				expect(t, "the issuer at "+at, document.Field("issuer"), public+realm)
				web.Must(200, "GET", document.Field("jwks_uri"), "")
			}
		}
	}
	expect(t, "resource", web.Must(200, "GET", origin+"/.well-known/oauth-protected-resource"+prefix, "").Field("resource"), public)
	web.Must(404, "GET", s.Nodes[0].URL+prefix+"healthz", "")

	dsm, err := client.New(client.Config{Endpoints: []string{public}, TokenSource: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})})
	testkit.NoError(t, err)
	listed := map[string]bool{}
	for found, err := range dsm.Sessions(t.Context()) {
		testkit.NoError(t, err)
		listed[found] = true
	}
	expect(t, "listed by the client", listed[id], true)
}

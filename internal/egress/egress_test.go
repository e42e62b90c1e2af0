package egress

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"testing"
)

// These tests open no socket and ask no name server.

type hosts map[string][]string

func (h hosts) LookupNetIP(_ context.Context, _, host string) (addrs []netip.Addr, err error) {
	for _, a := range h[host] {
		addrs = append(addrs, netip.MustParseAddr(a))
	}
	if addrs == nil {
		return nil, errors.New("no such host")
	}
	return addrs, nil
}

func TestOnlyPublicHTTPSIsAllowedByDefault(t *testing.T) {
	for _, address := range []string{
		"127.0.0.1", "0.0.0.0", "0.1.2.3", "10.1.2.3", "172.31.0.1", "192.168.0.1", "169.254.0.7", "100.64.0.1",
		"192.0.0.8", "198.18.0.1", "224.0.0.1", "240.0.0.1", "255.255.255.255",
		"::", "::1", "::ffff:10.0.0.1", "::10.0.0.1", "fe80::1%eth0", "fd00::1", "fec0::1", "ff02::1",
		"64:ff9b::10.0.0.1", "64:ff9b:1::1", "2002:a00:1::", "2001::1",
	} {
		if err := Guard(nil).Check("https", netip.MustParseAddr(address)); !errors.Is(err, ErrRefused) {
			t.Errorf("https to %s: %v, want a refusal", address, err)
		}
	}
	for _, address := range []string{"11.0.0.1", "172.32.0.1", "::ffff:11.0.0.1", "2a00::1", "64:ff9b::11.0.0.1"} {
		if err := Guard(nil).Check("https", netip.MustParseAddr(address)); err != nil {
			t.Errorf("https to %s: %v", address, err)
		}
		if err := Guard(nil).Check("http", netip.MustParseAddr(address)); !errors.Is(err, ErrRefused) {
			t.Errorf("http to %s: %v, want a refusal", address, err)
		}
	}
}

func TestControlJudgesTheDialledAddress(t *testing.T) {
	control := Guard{netip.MustParsePrefix("10.1.0.0/16")}.Control("http")
	for address, allowed := range map[string]bool{
		"10.1.2.3:80": true, "[::ffff:10.1.2.3]:80": true,
		"10.2.0.1:80": false, "11.0.0.1:80": false, "unresolved.test:80": false,
	} {
		if err := control("tcp", address, nil); (err == nil) != allowed {
			t.Errorf("%s: %v, want allowed=%v", address, err, allowed)
		}
	}
}

func TestCheckURL(t *testing.T) {
	names := hosts{"public.test": {"11.0.0.1"}, "inside.test": {"10.2.0.1"}, "listed.test": {"fd00::1", "10.1.0.1"}}
	guard := Guard{netip.MustParsePrefix("10.1.0.0/16")}
	for raw, want := range map[string]string{
		"https://public.test/hook?a=b":                     "",
		"HTTPS://public.test":                              "",
		"http://listed.test:8080/":                         "",
		"https://not-yet.test/":                            "",
		"http://public.test/":                              "https",
		"https://inside.test/":                             "allow_networks",
		"https://[::1]/":                                   "not a public address",
		"https://u:hunter2@public.test/":                   "credentials",
		"https://public.test/#x":                           "fragment",
		"https://public.test:70000/":                       "port",
		"ftp://public.test/":                               "absolute",
		"/hook":                                            "absolute",
		"https://public.test/\n":                           "not a URL",
		"https://public.test/" + strings.Repeat("a", 2048): "longer",
	} {
		err := guard.CheckURL(t.Context(), names, raw)
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v, want %q", raw, err, want)
		}
	}
	if err := Guard(nil).CheckURL(t.Context(), names, "http://not-yet.test/"); !errors.Is(err, ErrRefused) {
		t.Errorf("http with no network allowed: %v, want a refusal", err)
	}
}

func FuzzCheckURL(f *testing.F) {
	f.Add("https://a.test/x")
	f.Add("http://[::ffff:10.0.0.1]:80")
	f.Fuzz(func(t *testing.T, raw string) {
		if Guard(nil).CheckURL(t.Context(), hosts{}, raw) == nil && !strings.HasPrefix(strings.ToLower(raw), "https://") {
			t.Errorf("%q passed", raw)
		}
	})
}

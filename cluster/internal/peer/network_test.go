package peer

import (
	"bytes"
	"io"
	"log/slog"
	"testing"
	"time"
)

func TestAHandshakeChecksSecretClusterAndNode(t *testing.T) {
	one, two := bytes.Repeat([]byte{1}, 32), bytes.Repeat([]byte{2}, 32)
	listen := func(cfg Config) *Network {
		cfg.Listen, cfg.DialTimeout, cfg.Logger = "127.0.0.1:0", time.Minute, slog.New(slog.DiscardHandler)
		n, err := Listen(cfg)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(n.Close)
		return n
	}
	server := listen(Config{Node: "server", Cluster: "c", Seeds: [][]byte{one}})
	greet := func(conn *Accepted) { _, _ = io.WriteString(conn, conn.From) }
	server.Serve(map[Protocol]Handler{Calls: greet, Forming: greet})

	for name, tc := range map[string]struct {
		seeds           [][]byte
		cluster, target string
		protocol        Protocol
		admitted        bool
	}{
		"a member":                     {[][]byte{one}, "c", "server", Calls, true},
		"a member that knows two":      {[][]byte{one, two}, "c", "server", Calls, true},
		"a newcomer, to form":          {[][]byte{one}, "", "server", Forming, true},
		"a newcomer, to call":          {[][]byte{one}, "", "server", Calls, false},
		"another cluster":              {[][]byte{one}, "d", "server", Calls, false},
		"another node at that address": {[][]byte{one}, "c", "gone", Calls, false},
		"another secret":               {[][]byte{two}, "c", "server", Forming, false},
		"one that only we trust":       {[][]byte{two, one}, "c", "server", Calls, false},
	} {
		client := listen(Config{Node: "client", Cluster: tc.cluster, Seeds: tc.seeds, Resolve: func(string) (string, bool) { return server.Addr().String(), true }})
		var greeting []byte
		conn, err := client.Dial(t.Context(), tc.target, tc.protocol)
		if err == nil {
			greeting, err = io.ReadAll(conn)
			conn.Close()
		}
		if (string(greeting) == "client") != tc.admitted {
			t.Errorf("%s: got %q, %v", name, greeting, err)
		}
	}
}

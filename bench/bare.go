package main

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"os"

	"github.com/dsm-cluster/dsm/internal/load"
)

// bareCommand makes this program a net/http server that does no work, to show
// what HTTP alone costs.
const bareCommand = "serve-bare"

type cannedAnswer struct {
	Header http.Header
	Body   []byte
}

func serveBare(address, encodedAnswer string) error {
	var answer cannedAnswer
	if err := json.Unmarshal([]byte(encodedAnswer), &answer); err != nil {
		return err
	}
	return http.ListenAndServe(address, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		maps.Copy(w.Header(), answer.Header)
		_, _ = w.Write(answer.Body) // the client sees a failure
	}))
}

// startBare starts one server for each node of like that takes load. It gives every request the
// answer that like gives about the session id.
func (l *lab) startBare(ctx context.Context, like *dsmCluster, id string) (target load.Target, err error) {
	var answer cannedAnswer
	if answer.Header, answer.Body, err = like.call(ctx, 0, http.MethodGet, "/session/"+id, nil); err != nil {
		return target, err
	}
	encoded, err := json.Marshal(answer)
	if err != nil {
		return target, err
	}
	addresses, err := l.freeAddresses(len(like.target().URLs))
	if err != nil {
		return target, err
	}
	self, err := os.Executable()
	if err != nil {
		return target, err
	}
	target.Token = like.token
	var servers []*process
	for _, address := range addresses {
		p, err := l.start(l.dir, self, bareCommand, address, string(encoded))
		if err != nil {
			return target, err
		}
		servers, target.URLs = append(servers, p), append(target.URLs, "http://"+address)
	}
	return target, await(ctx, servers, func(ctx context.Context) error {
		_, err := load.Complete(ctx, load.Plan{Clients: len(servers), Count: 1}, target.Check(0, load.InOrder))
		return err
	})
}

package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
)

func TestTheLocalProbeTurnsToTLS(t *testing.T) {
	var status atomic.Int32
	node := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(int(status.Load())) }))
	defer node.Close()
	for _, answer := range []int32{http.StatusOK, http.StatusServiceUnavailable} {
		status.Store(answer)
		if err := probeLocal(t.Context(), strings.Replace(node.URL, "https", "http", 1)); (err == nil) != (answer == http.StatusOK) {
			t.Errorf("a node that answers %d gives %v", answer, err)
		}
	}
}

package sessionapi

import (
	"testing"

	"github.com/dsm-cluster/dsm/fsm"
	"github.com/dsm-cluster/dsm/httpapi/internal/httpkit"
)

// The contract's tests cannot send these, since the OpenAPI document describes no empty value.
func TestAnEmptyStateOrTimeCountsAsLeftOut(t *testing.T) {
	got, err := recordQuery(httpkit.Query{
		"subject": "ann", "state": "", "created_from": "", "created_to": "", "active_at": "", "active_from": "", "active_to": "",
	})
	if want := (fsm.Query{Selector: fsm.Selector{Subject: "ann"}}); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}

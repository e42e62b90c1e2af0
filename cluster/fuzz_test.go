package cluster

import (
	"encoding/json"
	"testing"

	"github.com/dsm-cluster/dsm/cluster/internal/store"
	"github.com/dsm-cluster/dsm/internal/secret"
)

// Whatever is gossiped, only a message for this cluster reaches the journal.
func FuzzJournalMessage(f *testing.F) {
	f.Add([]byte(`{"cluster":"ours","revocations":[{"realm":"r","id":"s","by":"b"}]}`))
	f.Add([]byte(`{"cluster":"theirs","revocations":[{"realm":"r","id":"t"}]}`))
	f.Add([]byte(`{"cluster":"ours","revocations":[null,{}]}`))
	cfg, _ := Config{DataDir: f.TempDir(), Secrets: secret.Ring{testSecret}}.withDefaults()
	var failure error
	dir, err := openDir(cfg, func(err error) { failure = err })
	if err == nil {
		defer dir.Close()
		err = dir.UpdateIdentity(func(id *store.Identity) { id.Cluster = "ours" })
	}
	if err != nil {
		f.Fatal(err)
	}
	j := &journal{entries: dir.Journal, replica: newReplica(dir, 0, nil), clusterID: func() string { return "ours" }}
	f.Fuzz(func(t *testing.T, msg []byte) {
		before := j.len()
		_ = j.receive(msg) // most messages are refused
		var r journalMessage
		if ours := json.Unmarshal(msg, &r) == nil && r.Cluster == "ours"; failure != nil || !ours && j.len() != before {
			t.Fatalf("the journal grew from %d to %d; failure: %v", before, j.len(), failure)
		}
	})
}

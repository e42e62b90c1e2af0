package history

import (
	"bytes"
	"reflect"
	"testing"
	"time"
)

func stored(t testing.TB) (*Run, []byte) {
	run := &Run{
		Seed: 3, Began: time.Unix(1e9, 0).UTC(), Faults: []Fault{{Name: "wipe", Discarded: []string{"n1"}}},
		Audit: &Audit{Records: map[string]Record{"s": {State: Revoked, Reason: "s.1"}}},
		Ops:   []Op{{Kind: Revoke, Session: "s", Mark: "s.1", End: 5, Outcome: Unknown}, {Kind: Check, Outcome: OK, Says: Valid, Expires: 9}},
	}
	var file bytes.Buffer
	if err := run.Write(&file); err != nil {
		t.Fatal(err)
	}
	return run, file.Bytes()
}

func TestARunSurvivesStorage(t *testing.T) {
	want, file := stored(t)
	if got, err := Read(bytes.NewReader(file)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("Read = %+v, %v; want %+v", got, err, want)
	}
}

func TestATruncatedHistoryIsRefused(t *testing.T) {
	_, file := stored(t)
	for size := range len(file) {
		if _, err := Read(bytes.NewReader(file[:size])); err == nil {
			t.Fatalf("the first %d of %d bytes were read as a whole history", size, len(file))
		}
	}
}

func FuzzRead(f *testing.F) {
	_, file := stored(f)
	f.Add(file)
	f.Add(file[:len(file)/2])
	f.Fuzz(func(t *testing.T, file []byte) {
		if run, err := Read(bytes.NewReader(file)); (run == nil) == (err == nil) {
			t.Errorf("Read = %v, %v", run, err)
		}
	})
}

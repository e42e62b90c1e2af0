package apitest

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const document = `
openapi: 3.0.3
info: {title: test, version: "1"}
paths:
  /things/{id}:
    get:
      parameters:
        - {name: id, in: path, required: true, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer}}
      responses:
        "200":
          description: found
          headers: {Kind: {required: true, schema: {type: string}}}
          content: {application/json: {schema: {type: object, required: [name]}}}
        "404": {description: absent}
        "503": {description: busy}
`

type recorder struct {
	*testing.T
	complaints string
}

func (r *recorder) Errorf(format string, args ...any) { r.complaints += fmt.Sprintf(format, args...) }

func TestEveryKindOfDifferenceIsReported(t *testing.T) {
	file := filepath.Join(t.TempDir(), "api.yaml")
	if err := os.WriteFile(file, []byte(document), 0o600); err != nil {
		t.Fatal(err)
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		if r.URL.Path != "/things/headless" {
			w.Header().Set("Kind", "thing")
		}
		switch r.URL.Path {
		case "/things/cached":
			w.WriteHeader(http.StatusNotModified)
		case "/things/nameless":
			fmt.Fprint(w, `{}`)
		default:
			fmt.Fprint(w, `{"name": "x"}`)
		}
	}))
	defer server.Close()

	spec := Load(t, file)
	for path, want := range map[string]string{
		"/things/a%2Fb": "", "/things/a/b": "route is not documented", "/things/cached": "status is not documented",
		"/things/nameless": `"name"`, "/things/headless": `"Kind"`, "/things/a?limit=few": `"limit"`,
	} {
		r := &recorder{T: t}
		resp, err := spec.Client(r).Get(server.URL + path)
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
		if !strings.Contains(r.complaints, want) || want == "" && r.complaints != "" {
			t.Errorf("%s: complaint %q, want %q", path, r.complaints, want)
		}
	}
	if got := spec.Unseen(http.StatusServiceUnavailable); !slices.Equal(got, []string{"GET /things/{id} 404"}) {
		t.Errorf("unseen: %q", got)
	}
}

package workload

import (
	"cmp"
	"encoding/json"
	"io"
	"math"
	"net/http"

	"github.com/go-jose/go-jose/v4"

	"github.com/dsm-cluster/dsm/client"
	"github.com/dsm-cluster/dsm/jepsen/internal/history"
)

// failEvery is how many messages come to the unreliable receivers for each that they fail.
const failEvery = 20

// receive takes in a message of the format dsm. Its signature is left to the
// caching client, which would never be fresh if signatures were wrong.
func (a *Audience) receive(w http.ResponseWriter, r *http.Request) {
	var claims struct {
		After, Cursor string
		Sessions      []client.Event
		CompleteAsOf  float64 `json:"complete_as_of"`
	}
	if err := readClaims(r, jose.ES256, &claims); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	name := r.PathValue("name")
	a.note(history.Delivery{
		Subscriber: name, After: claims.After, Cursor: claims.Cursor, Sessions: ids(claims.Sessions),
		CompleteAsOf: history.Stamp(math.Round(claims.CompleteAsOf * 1000)),
	})
	if name == flakyHook && a.flakes.Add(1)%failEvery == 0 {
		w.WriteHeader(http.StatusInternalServerError)
	}
}

// receiveEvent takes in a logout token or a security event. One that it fails
// does not count as heard, so it must come again.
func (a *Audience) receiveEvent(w http.ResponseWriter, r *http.Request) {
	var claims struct {
		SID   string
		About struct{ Session subjectID } `json:"sub_id"`
	}
	if err := readClaims(r, jose.RS256, &claims); err != nil || a.eventFlakes.Add(1)%failEvery == 0 {
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	a.note(history.Delivery{Subscriber: r.PathValue("name"), Sessions: []string{cmp.Or(claims.SID, claims.About.Session.ID)}})
	if claims.SID == "" {
		w.WriteHeader(http.StatusAccepted)
	}
}

// readClaims decodes the token that is a request's body, or its logout_token.
func readClaims(r *http.Request, algorithm jose.SignatureAlgorithm, claims any) error {
	token := r.PostFormValue("logout_token") // it reads only a form
	if token == "" {
		text, err := io.ReadAll(r.Body)
		if err != nil {
			return err
		}
		token = string(text)
	}
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{algorithm})
	if err != nil {
		return err
	}
	return json.Unmarshal(signed.UnsafePayloadWithoutVerification(), claims)
}

func ids(events []client.Event) []string {
	var ids []string
	for _, e := range events {
		ids = append(ids, e.ID)
	}
	return ids
}

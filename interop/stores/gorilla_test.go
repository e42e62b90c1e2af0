package stores

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/boj/redistore"
	"github.com/gomodule/redigo/redis"
	"github.com/gorilla/sessions"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// gorillaShop is the shop on gorilla/sessions and redistore.
type gorillaShop struct {
	store   *redistore.RediStore
	gateURL string
}

func serveGorillaShop(t *testing.T, redisURL, gateURL string) (address string) {
	cookieKey := []byte("only for tests")
	store, err := redistore.NewRediStoreWithURL(10, redisURL, cookieKey)
	testkit.NoError(t, err)
	t.Cleanup(func() { store.Close() })
	server := httptest.NewServer(&gorillaShop{store: store, gateURL: gateURL})
	t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func (s *gorillaShop) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	session, err := s.store.Get(r, "session")
	if err == nil {
		err = s.act(r, session)
	}
	if err == nil {
		err = session.Save(r, w)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	var page struct {
		User string   `json:"user"`
		Cart []string `json:"cart"`
	}
	page.User, _ = session.Values["user"].(string)
	page.Cart, _ = session.Values["cart"].([]string)
	_ = json.NewEncoder(w).Encode(page) // the browser reports a broken answer
}

func (s *gorillaShop) act(r *http.Request, session *sessions.Session) error {
	dsm := s.store.Pool.Get()
	defer dsm.Close()
	switch r.URL.Path {
	case "/login":
		if err := startSession(dsm, session, r.FormValue("user"), r.FormValue("sid")); err != nil {
			return err
		}
		session.Values["user"] = r.FormValue("user")
		fallthrough
	case "/renew": // gorilla has no call for this
		_, err := dsm.Do("DEL", "session_"+session.ID)
		session.ID = ""
		return err
	case "/add":
		if r.FormValue("slow") != "" {
			answer, err := http.Get(s.gateURL)
			if err != nil {
				return err
			}
			answer.Body.Close()
		}
		cart, _ := session.Values["cart"].([]string)
		session.Values["cart"] = append(cart, r.FormValue("item"))
	case "/logout":
		session.Options.MaxAge = -1
		return endSession(dsm, session)
	}
	return nil
}

func endSession(dsm redis.Conn, session *sessions.Session) (err error) {
	if link, ok := session.Values["dsm"]; ok {
		_, err = dsm.Do("DSM.LOGOUT", link)
	}
	return err
}

func startSession(dsm redis.Conn, session *sessions.Session, user, sid string) (err error) {
	if err = endSession(dsm, session); err == nil {
		session.Values["dsm"], err = redis.String(dsm.Do("DSM.LOGIN", user, "ERA", sid))
	}
	return err
}

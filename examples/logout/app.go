package main

import (
	"crypto/rand"
	_ "embed"
	"errors"
	"html/template"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/dsm-cluster/dsm/client"
)

//go:embed page.html
var pageSource string

var page = template.Must(template.New("page").Parse(pageSource))

// An app has its own cookie, seal key and cache. It shares only DSM with the other.
type app struct {
	Name  string
	Other *app

	listener net.Listener
	dsm      *client.Client
	cache    *client.Cache
	guard    client.Middleware
}

func (a *app) URL() string { return "http://" + a.listener.Addr().String() }

func (a *app) start(webhook *client.WebhookConfig) (err error) {
	key := make([]byte, 32) // a real application's replicas would share a stored key
	rand.Read(key)
	a.cache, err = client.NewCache(a.dsm, client.CacheConfig{Webhook: webhook, SealKeys: [][]byte{key}})
	a.guard = client.Middleware{
		Cache: a.cache,
		// The default cookie needs HTTPS.
		Cookie: &http.Cookie{Name: strings.ToLower(a.Name), Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode},
		Refuse: a.refuse,
	}
	return err
}

func (a *app) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", a.guard.Wrap(http.HandlerFunc(a.home)))
	mux.Handle("POST /switch", a.guard.Wrap(a.action(a.handOver)))
	mux.Handle("POST /logout", a.guard.Wrap(a.action(a.logOut)))
	mux.Handle("POST /login", a.action(a.logIn))
	mux.Handle("GET /arrive", a.action(a.arrive))
	mux.Handle("POST /webhook", a.cache)
	return http.NewCrossOriginProtection().Handler(mux)
}

// action makes a handler of a function that returns where the browser goes next.
func (a *app) action(do func(http.ResponseWriter, *http.Request) (string, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		next, err := do(w, r)
		if err != nil {
			a.refuse(w, r, err)
			return
		}
		http.Redirect(w, r, next, http.StatusSeeOther)
	}
}

// logIn is where a real application would first authenticate the user.
func (a *app) logIn(w http.ResponseWriter, r *http.Request) (string, error) {
	id := rand.Text()
	_, err := a.dsm.Put(r.Context(), id, client.Spec{Subject: "visitor", InactivityWindow: 10 * time.Minute})
	if err != nil {
		return "", err
	}
	return "/", a.guard.SetCookie(r.Context(), w, id)
}

// handOver and arrive stand in for single sign-on, which would carry the
// session's id in the sid claim of an ID token.
func (a *app) handOver(_ http.ResponseWriter, r *http.Request) (string, error) {
	ticket, err := a.dsm.IssueTicket(r.Context(), client.Ticket{
		Purpose: "enter " + a.Other.Name, Subject: client.SessionID(r.Context()), TTL: time.Minute,
	})
	return a.Other.URL() + "/arrive?ticket=" + url.QueryEscape(ticket), err
}

func (a *app) arrive(w http.ResponseWriter, r *http.Request) (string, error) {
	id, err := a.dsm.RedeemTicket(r.Context(), r.FormValue("ticket"), "enter "+a.Name)
	if err != nil {
		return "", err
	}
	return "/", a.guard.SetCookie(r.Context(), w, id)
}

func (a *app) logOut(w http.ResponseWriter, r *http.Request) (string, error) {
	_, err := a.cache.Revoke(r.Context(), client.SessionID(r.Context()), client.Attribution{Reason: "logout from " + a.Name})
	if err == nil {
		a.guard.ClearCookie(w)
	}
	return "/", err
}

func (a *app) home(w http.ResponseWriter, r *http.Request) {
	a.render(w, http.StatusOK, client.SessionID(r.Context()), "You are logged in.")
}

func (a *app) refuse(w http.ResponseWriter, _ *http.Request, err error) {
	switch {
	case errors.Is(err, client.ErrRevoked):
		a.render(w, http.StatusUnauthorized, "", "Your session was ended by a logout elsewhere.")
	case errors.Is(err, client.ErrExpired):
		a.render(w, http.StatusUnauthorized, "", "Your session timed out.")
	case client.LoggedOut(err):
		a.render(w, http.StatusUnauthorized, "", "You are not logged in.")
	default:
		slog.Error("request failed", "app", a.Name, "error", err)
		http.Error(w, "Sessions cannot be checked just now. Please try again.", http.StatusServiceUnavailable)
	}
}

func (a *app) render(w http.ResponseWriter, status int, session, message string) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	if err := page.Execute(w, struct {
		App              *app
		Session, Message string
	}{a, session, message}); err != nil {
		slog.Error("writing the page failed", "error", err)
	}
}

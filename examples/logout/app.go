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
	mux.Handle("POST /logout", a.action(a.logOut))
	mux.Handle("POST /step-up", a.action(a.stepUp))
	mux.Handle("GET /settings", a.guard.RequireScope("settings", http.HandlerFunc(a.settings)))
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
	_, err := a.guard.LogIn(w, r, client.Spec{Subject: "user-17", InactivityWindow: 10 * time.Minute})
	return "/", err
}

// stepUp is where a real application would first ask for a second factor. The session
// that it replaces ends in the other application too.
func (a *app) stepUp(w http.ResponseWriter, r *http.Request) (string, error) {
	_, err := a.guard.StepUp(w, r, client.Spec{Scopes: []string{"settings"}, InactivityWindow: 10 * time.Minute})
	return "/settings", err
}

// handOver and arrive stand in for single sign-on, which would carry the
// session's id in the sid claim of an ID token. An id gives no identity, so the
// application that receives it knows only whether the session is valid.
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
	return "/", a.guard.LogOut(w, r, client.Attribution{Reason: "logout from " + a.Name})
}

func (a *app) home(w http.ResponseWriter, r *http.Request) {
	who := sessionOf(r)
	if who.User == "" {
		a.render(w, http.StatusOK, who, "You are logged in through "+a.Other.Name+".")
		return
	}
	a.render(w, http.StatusOK, who, "You are logged in as "+who.User+".")
}

func (a *app) settings(w http.ResponseWriter, r *http.Request) {
	a.render(w, http.StatusOK, sessionOf(r), "You may change your settings: a new session with that scope has replaced the old one.")
}

func (a *app) refuse(w http.ResponseWriter, r *http.Request, err error) {
	switch {
	case errors.Is(err, client.ErrRevoked):
		a.render(w, http.StatusUnauthorized, session{}, "Your session was ended by a logout elsewhere, or replaced.")
	case errors.Is(err, client.ErrExpired):
		a.render(w, http.StatusUnauthorized, session{}, "Your session timed out.")
	case errors.Is(err, client.ErrMissingScope):
		a.render(w, http.StatusForbidden, sessionOf(r), "Confirm that it is you first.")
	case client.LoggedOut(err):
		a.render(w, http.StatusUnauthorized, session{}, "You are not logged in.")
	default:
		slog.Error("request failed", "app", a.Name, "error", err)
		http.Error(w, "Sessions cannot be checked just now. Please try again.", http.StatusServiceUnavailable)
	}
}

// A session is what a page shows of one.
type session struct{ ID, User string }

func sessionOf(r *http.Request) session {
	return session{client.SessionID(r.Context()), client.SessionSubject(r.Context())}
}

func (a *app) render(w http.ResponseWriter, status int, who session, message string) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	if err := page.Execute(w, struct {
		App     *app
		Session session
		Message string
	}{a, who, message}); err != nil {
		slog.Error("writing the page failed", "error", err)
	}
}

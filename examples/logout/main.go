// Logout runs two small web applications that share logins through DSM, so that
// logging out of one ends the session in the other. Mail long-polls for
// revocations, and Calendar has them pushed by webhook.
//
// Start "go run ./cmd/dsm dev", paste the export lines that it prints, and run
// "go run ./examples/logout".
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/dsm-cluster/dsm/client"
)

func main() {
	mailAddress := flag.String("mail", "127.0.0.1:8081", "where Mail listens")
	calendarAddress := flag.String("calendar", "127.0.0.1:8082", "where Calendar listens")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	if err := run(ctx, *mailAddress, *calendarAddress); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, mailAddress, calendarAddress string) error {
	endpoints := strings.Split(os.Getenv("DSM_URL"), ",")
	dsm, err := client.New(client.Config{
		Endpoints:    endpoints,
		ClientID:     os.Getenv("DSM_CLIENT_ID"),
		ClientSecret: os.Getenv("DSM_CLIENT_SECRET"),
	})
	if err != nil {
		return fmt.Errorf(`%w; paste the export lines that "dsm dev" prints`, err)
	}
	mail, calendar := &app{Name: "Mail", dsm: dsm}, &app{Name: "Calendar", dsm: dsm}
	mail.Other, calendar.Other = calendar, mail
	for a, address := range map[*app]string{mail: mailAddress, calendar: calendarAddress} {
		if a.listener, err = net.Listen("tcp", address); err != nil {
			return err
		}
		defer a.listener.Close()
	}

	failed := make(chan error, 2)
	for a, webhook := range map[*app]*client.WebhookConfig{
		mail:     nil,
		calendar: {URL: calendar.URL() + "/webhook", Issuer: endpoints[0]},
	} {
		if err := a.start(webhook); err != nil {
			return err
		}
		defer a.cache.Close()
		server := &http.Server{Handler: a.routes(), ReadHeaderTimeout: 10 * time.Second}
		defer server.Close()
		go func() { failed <- server.Serve(a.listener) }()
	}

	starting, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if err := errors.Join(mail.cache.WaitFresh(starting), calendar.cache.WaitFresh(starting)); err != nil {
		return err
	}
	fmt.Printf("Mail:     %s\nCalendar: %s\nLog in to one, open the other, and log out of either.\n", mail.URL(), calendar.URL())
	select {
	case <-ctx.Done():
		return nil
	case err := <-failed:
		return err
	}
}

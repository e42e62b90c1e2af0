package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"
	"golang.org/x/text/width"
)

// output prints results on standard output, and all else on standard error.
// It escapes control characters, so that users' text cannot act on the terminal.
type output struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	json           bool
}

func newOutput(cmd *cobra.Command) output {
	asJSON, _ := cmd.Flags().GetBool("json")
	return output{stdin: cmd.InOrStdin(), stdout: cmd.OutOrStdout(), stderr: cmd.ErrOrStderr(), json: asJSON}
}

// result prints v under --json, and otherwise one line of text.
func (o output) result(v any, format string, args ...any) error {
	if o.json {
		return writeJSON(o.stdout, v)
	}
	_, err := fmt.Fprintln(o.stdout, safeText(fmt.Sprintf(format, args...)))
	return err
}

// note prints a line that is not part of the result.
func (o output) note(format string, args ...any) {
	fmt.Fprintln(o.stderr, safeText(fmt.Sprintf(format, args...)))
}

// table prints v under --json, and otherwise rows in columns.
func (o output) table(v any, rows [][]string) error {
	if o.json {
		return writeJSON(o.stdout, v)
	}
	var widths []int
	for _, row := range rows {
		for i := range row {
			if row[i] = safeText(row[i]); row[i] == "" {
				row[i] = "-"
			}
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], columns(row[i]))
		}
	}
	w := bufio.NewWriter(o.stdout)
	for _, row := range rows {
		last := len(row) - 1
		for i, cell := range row[:last] {
			fmt.Fprint(w, cell, strings.Repeat(" ", widths[i]-columns(cell)+2))
		}
		fmt.Fprintln(w, row[last])
	}
	return w.Flush()
}

// columns returns how much of a terminal's line s takes.
func columns(s string) (n int) {
	for _, r := range s {
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Me):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			n += 2
		default:
			n++
		}
	}
	return n
}

// safeText spells out what a terminal would act on or hide: control characters,
// direction overrides and bytes that are not UTF-8.
func safeText(s string) string {
	var b strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.Quote(s[:size]), `"`))
		}
		s = s[size:]
	}
	return b.String()
}

// writeJSON writes v on one line, with escapes for what safeText would spell out.
func writeJSON(w io.Writer, v any) error {
	text, err := json.Marshal(v)
	if err != nil {
		return err
	}
	line := make([]byte, 0, len(text)+1)
	for _, r := range string(text) {
		if unicode.IsGraphic(r) {
			line = utf8.AppendRune(line, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			line = fmt.Appendf(line, `\u%04x`, unit)
		}
	}
	_, err = w.Write(append(line, '\n'))
	return err
}

// confirm asks before something that cannot be undone, unless --yes was given.
func (o output) confirm(ctx context.Context, yes bool, format string, args ...any) error {
	if yes {
		return nil
	}
	fmt.Fprint(o.stderr, safeText(fmt.Sprintf(format, args...)), " [y/N] ")
	answers := make(chan string, 1)
	go func() { // a read cannot be interrupted, but the process is about to end
		line, _ := bufio.NewReader(o.stdin).ReadString('\n')
		answers <- line
	}()
	var answer string
	select {
	case answer = <-answers:
	case <-ctx.Done():
	}
	if answer == "" || !isTerminal(o.stdin) {
		fmt.Fprintln(o.stderr)
	}
	if answer = strings.ToLower(strings.TrimSpace(answer)); answer != "y" && answer != "yes" {
		return errors.New("not confirmed, so nothing was done (--yes skips the question)")
	}
	return nil
}

func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && isatty.IsTerminal(f.Fd())
}

// progress reports on work that takes a while: in place on a terminal, and as
// an occasional line elsewhere. Quick work prints nothing.
type progress struct {
	count atomic.Int64
	stop  func()
}

// startProgress reports until stop is called. describe is given the count.
func (o output) startProgress(describe func(count int64) string) *progress {
	every, format, clear := 5*time.Second, "%s (%s)\n", ""
	if isTerminal(o.stderr) {
		every, format, clear = 500*time.Millisecond, "\r\x1b[K%s (%s)", "\r\x1b[K"
	}
	p := &progress{}
	start, stopping := time.Now(), make(chan struct{})
	var reporter sync.WaitGroup
	reporter.Go(func() {
		for erase := ""; ; erase = clear {
			select {
			case <-time.After(every):
				fmt.Fprintf(o.stderr, format, describe(p.count.Load()), time.Since(start).Round(time.Second))
			case <-stopping:
				fmt.Fprint(o.stderr, erase)
				return
			}
		}
	})
	p.stop = sync.OnceFunc(func() {
		close(stopping)
		reporter.Wait()
	})
	return p
}

// Write counts bytes.
func (p *progress) Write(b []byte) (int, error) {
	p.count.Add(int64(len(b)))
	return len(b), nil
}

func sizeText(bytes int64) string {
	if bytes < 1<<20 {
		return fmt.Sprintf("%.1f KiB", float64(bytes)/(1<<10))
	}
	return fmt.Sprintf("%.1f MiB", float64(bytes)/(1<<20))
}

func timeText(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// plural returns "1 session" or "2 sessions".
func plural[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

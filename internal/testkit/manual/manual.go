// Package manual reads the code blocks of README.md and docs/ for the tests that
// keep them true. Its own tests load the config blocks, and `make interop` pastes
// each page's shell blocks, in order, into a shell that has the exports of `dsm dev`.
//
// A block is exempt only by a comment on the line before it:
//
//	<!-- not run: WHY -->            a shell block that cannot run there
//	<!-- run by make deploy-test --> a shell block that deploy/test finds by its heading
//	<!-- config of PROGRAM -->       YAML that is not for DSM
//
// A YAML block that begins with "# dev.yaml" becomes the --config of the page's `dsm dev`.
// Each command must exit with 0, and each curl get a 2xx. A command's comment can
// ask for more, or for something else: "# 410" at its start is the status of its
// curl, and "prints TEXT" at its end must be in its output.
package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// A Page is one file of the manual.
type Page struct {
	Name   string // from the checkout's root
	Text   string
	Blocks []Block
}

// A Block is a fenced block of code.
type Block struct {
	Line     int // of its opening fence
	Heading  string
	Language string
	Note     string // the comment before it, without its brackets
	Text     string
}

// Runs reports whether the block is to be pasted into a shell.
func (b Block) Runs() bool { return b.Language == "sh" && b.Note == "" }

// IsDevConfig reports whether the block is to be given to `dsm dev`.
func (b Block) IsDevConfig() bool {
	return b.Language == "yaml" && strings.HasPrefix(b.Text, "# dev.yaml")
}

// Pages returns the manual of the checkout at root.
func Pages(t testing.TB, root string) (pages []Page) {
	t.Helper()
	files, err := os.ReadDir(filepath.Join(root, "docs"))
	testkit.NoError(t, err)
	names := []string{"README.md"}
	for _, file := range files {
		if strings.HasSuffix(file.Name(), ".md") {
			names = append(names, "docs/"+file.Name())
		}
	}
	for _, name := range names {
		text, err := os.ReadFile(filepath.Join(root, name))
		testkit.NoError(t, err)
		pages = append(pages, Page{Name: name, Text: string(text), Blocks: blocks(string(text))})
	}
	return pages
}

var (
	fence   = regexp.MustCompile("^( *)(?:```+|~~~+)(.*)")
	comment = regexp.MustCompile(`^ *<!-- (.*) -->$`)
)

func blocks(page string) (found []Block) {
	var heading, note string
	lines := strings.Split(page, "\n")
	for i := 0; i < len(lines); i++ {
		if opening := fence.FindStringSubmatch(lines[i]); opening != nil {
			b := Block{Line: i + 1, Heading: heading, Language: strings.TrimSpace(opening[2]), Note: note}
			for i++; i < len(lines) && !fence.MatchString(lines[i]); i++ {
				b.Text += strings.TrimPrefix(lines[i], opening[1]) + "\n"
			}
			found, note = append(found, b), ""
			continue
		}
		if strings.HasPrefix(lines[i], "#") {
			heading = strings.TrimLeft(lines[i], "# ")
		}
		note = ""
		if m := comment.FindStringSubmatch(lines[i]); m != nil {
			note = m[1]
		}
	}
	return found
}

// A Command is what a shell takes as one input, with what its comment promises.
type Command struct {
	Text   string // without the comment
	Status string // of each of its curls; empty for any 2xx
	Prints string
}

var promise = regexp.MustCompile(`^(?:([1-5]\d\d)\b)?.*?(?:\bprints (.*))?$`)

// Commands splits a shell block at the line ends that are not quoted or escaped.
func (b Block) Commands() (commands []Command) {
	var quote byte
	for text, i := b.Text, 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\' && quote != '\'':
			i++
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '\'' || c == '"':
			quote = c
		case c == '\n' || c == '#' && (i == 0 || text[i-1] == ' '):
			remark, rest, _ := strings.Cut(text[i:], "\n")
			if command := strings.TrimSpace(text[:i]); command != "" {
				m := promise.FindStringSubmatch(strings.TrimLeft(remark, "# "))
				commands = append(commands, Command{Text: command, Status: m[1], Prints: m[2]})
			}
			text, i = rest, -1
			continue
		}
		if i >= len(text)-1 { // a quote is left open, which the shell will report
			commands = append(commands, Command{Text: text})
		}
	}
	return commands
}

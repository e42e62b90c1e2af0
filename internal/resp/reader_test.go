package resp

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

// readAll gives a reader input in pieces of at most step bytes. It returns each
// command or error, and the largest buffer.
func readAll(input string, step int, stranger bool) (got []string, buffer int) {
	r := reader{buf: make([]byte, smallInput)}
	for {
		args, err := r.next(stranger)
		switch {
		case err == nil:
			got = append(got, fmt.Sprintf("%q", args))
		case errors.Is(err, errTooLarge):
			got = append(got, "too large")
		case !errors.Is(err, errUnfinished):
			return append(got, err.Error()), buffer
		case input == "":
			return got, buffer
		default:
			if r.between() {
				r.shrink()
			}
			space := r.space(stranger)
			if len(space) == 0 {
				panic("no space to read into")
			}
			n := copy(space, input[:min(step, len(input))])
			r.filled(n)
			input, buffer = input[n:], max(buffer, len(r.buf))
		}
	}
}

const ping = "*1\r\n$4\r\nPING\r\n"

var readerCases = []struct {
	input    string
	stranger bool
	want     string
}{
	{input: "*2\r\n$3\r\nGET\r\n$0\r\n\r\n" + ping, want: `["GET" ""] ["PING"]`},
	{input: "*1\r\n$4\r\n\r\n\r\n\r\n", want: `["\r\n\r\n"]`},
	{input: "*0\r\n*-1\r\n\r\n  \n" + ping, want: `["PING"]`},
	{input: "set a  b\nGET\ta\r\n", want: `["set" "a" "b"] ["GET" "a"]`},
	{input: `SET "a b" 'it\'s \n' "\x41\n\"\q\x4" x"y z" ""` + "\r\n", want: `["SET" "a b" "it's \\n" "A\n\"qx4" "xy z" ""]`},
	{input: "SET \"a\r\n" + ping, want: "unbalanced quotes in request"},
	{input: "SET \"a\"b\r\n", want: "unbalanced quotes in request"},
	{input: "*x\r\n", want: "invalid multibulk length"},
	{input: "*2147483648\r\n", want: "invalid multibulk length"},
	{input: "*" + strings.Repeat("1", 30), want: "invalid multibulk length"},
	{input: "*1\r\n+OK\r\n", want: "expected '$', got '+'"},
	{input: "*1\r\n$-1\r\n", want: "invalid bulk length"},
	{input: "*1\r\n$536870913\r\n", want: "invalid bulk length"},
	{input: "*1\r\n$2\r\nabc\r\n", want: "a bulk string does not end where its length says"},
	{input: "*2147483647\r\n$536870912\r\nabc", want: ""},
	{input: strings.Repeat("a", maxLine+1), want: "too big inline request"},
	{input: strings.Repeat("a ", maxArguments+1) + "\n" + ping, want: `too large ["PING"]`},
	{input: testkit.RedisCommand("SET", "k", strings.Repeat("PING\r\n", maxCommand/3), "EX", "1") + ping, want: `too large ["PING"]`},
	{input: testkit.RedisCommand(make([]string, maxArguments+1)...) + ping, want: `too large ["PING"]`},
	{input: "SET k HTTP/1.1\r\n", want: `["SET" "k" "HTTP/1.1"]`},
	{stranger: true, input: "GET / HTTP/1.1\r\n" + ping, want: errHTTP.Error()},
	{stranger: true, input: "PRI * HTTP/2.0\r\n" + ping, want: errHTTP.Error()},
	{stranger: true, input: "host: a\r\n" + ping, want: errHTTP.Error()},
	{stranger: true, input: "\x16\x03\x01", want: "this port has no TLS; use redis://"},
	{stranger: true, input: "*2\r\n$4\r\nAUTH\r\n$5000\r\n", want: errStrangerTooLarge.Error()},
	{stranger: true, input: "*5000\r\n", want: errStrangerTooLarge.Error()},
	{stranger: true, input: strings.Repeat("a", maxStrangerCommand), want: errStrangerTooLarge.Error()},
}

func TestInputIsSplitIntoCommands(t *testing.T) {
	for _, c := range readerCases {
		for _, step := range []int{1, 7, 1 << 20} {
			if got, _ := readAll(c.input, step, c.stranger); strings.Join(got, " ") != c.want {
				t.Errorf("%.60q in pieces of %d: got %.200s, want %s", c.input, step, got, c.want)
			}
		}
	}
}

func TestCommandsOfAnySizeSurviveAnyDivisionIntoReads(t *testing.T) {
	sizes := rapid.OneOf(rapid.IntRange(0, 20), rapid.IntRange(smallInput-40, smallInput), rapid.SampledFrom([]int{keptInput, burstInput}))
	rapid.Check(t, func(t *rapid.T) {
		var input string
		var want []string
		for _, command := range rapid.SliceOfN(rapid.SliceOfN(sizes, 1, 4), 1, 5).Draw(t, "sizes") {
			var args []string
			for i, size := range command {
				args = append(args, strings.Repeat("$*\r\n"[i:i+1], size))
			}
			input, want = input+testkit.RedisCommand(args...), append(want, fmt.Sprintf("%q", args))
		}
		if got, _ := readAll(input, rapid.IntRange(1, 100_000).Draw(t, "step"), false); !slices.Equal(got, want) {
			t.Fatalf("got %.40q, want %.40q", got, want)
		}
	})
}

// FuzzReader checks that no input makes a reader panic, stall or outgrow its
// bound, and that its division into reads makes no difference.
func FuzzReader(f *testing.F) {
	for _, c := range readerCases {
		if len(c.input) < 200 {
			f.Add(c.input, uint16(0), uint8(2), c.stranger)
		}
	}
	f.Add("*1\r\n$4090\r\n", uint16(5000), uint8(200), true)
	f.Fuzz(func(t *testing.T, input string, padding uint16, step uint8, stranger bool) {
		input += strings.Repeat("a", int(padding)) + "\r\n" + input
		whole, buffer := readAll(input, len(input), stranger)
		pieces, _ := readAll(input, 1+int(step), stranger)
		if !slices.Equal(whole, pieces) {
			t.Errorf("whole: %.80q; in pieces: %.80q", whole, pieces)
		}
		if buffer > maxCommand+maxHeader || stranger && buffer > 2*maxStrangerCommand {
			t.Errorf("the buffer grew to %d bytes", buffer)
		}
	})
}

func FuzzParseInt(f *testing.F) {
	for _, seed := range []string{"0", "-0", "+1", "01", " 1", "", "-", "1.0", "9223372036854775807", "9223372036854775808", "-9223372036854775808", "-9223372036854775809"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		want, err := strconv.ParseInt(text, 10, 64)
		canonical := err == nil && strconv.FormatInt(want, 10) == text
		if got, ok := parseInt([]byte(text)); ok != canonical || ok && got != want {
			t.Errorf("%q gives %d, %v", text, got, ok)
		}
	})
}

// FuzzPlans checks that no arguments make a plan panic, or leave its reply without the results that it reads.
func FuzzPlans(f *testing.F) {
	for _, seed := range []string{"SET k v EX 1 NX GET", "GETEX k PXAT 0", "EXPIRE k -1 GT", "DEL a b", "PING a", "DSM.LOGIN a ERA e IP"} {
		f.Add(seed)
	}
	table := newCommandTable()
	f.Fuzz(func(t *testing.T, line string) {
		args, _ := splitWords(nil, []byte(line))
		if len(args) < 2 {
			return
		}
		parseLogin(args)
		cmd := table.find(args[0])
		if cmd.plan == nil || !cmd.takes(len(args)) {
			return
		}
		var b batch
		if steps, refusal := b.plan(cmd, args); refusal == "" {
			shape := b.calls[0].reply.shape
			if needsNone := shape == replyPong || shape == replyText || shape == replyFault; needsNone != (len(steps) == 0) {
				t.Errorf("%q has %d steps for a reply of shape %d", line, len(steps), shape)
			}
		}
	})
}

package resp

import (
	"github.com/dsm-cluster/dsm/internal/sessions"
)

// A batch is commands that go to the store together: a transaction, or a run of
// pipelined writes.
type batch struct {
	calls []call
	steps []sessions.Step // of all the calls, in order
	bytes int             // of their keys, values and texts
}

// A call is one command of a batch.
type call struct {
	command *command
	reply   reply
	steps   int
}

// A reply says how to answer a command from the results of its steps.
type reply struct {
	shape replyShape
	text  string
}

type replyShape uint8

const (
	replyValue        replyShape = iota // the first step's value, or null
	replyOK                             // OK if the step was done, or null
	replyCount                          // how many steps were done
	replySeconds                        // the time left
	replyMillis                         // likewise
	replyPong                           // PONG
	replyText                           // the text
	replyFault                          // the text, as an error
	replyFaultIfFound                   // likewise if the step found its key, or null
)

func faultReply(f fault) reply { return reply{shape: replyFault, text: string(f)} }

func (b *batch) add(step sessions.Step) { b.steps = append(b.steps, step) }

// plan adds a command, and returns its steps. They point into args. If a key or
// a value is too large, it adds nothing and returns the refusal.
func (b *batch) plan(cmd *command, args [][]byte) ([]sessions.Step, fault) {
	first := len(b.steps)
	reply := cmd.plan(b, args)
	steps, size := b.steps[first:], len(reply.text)
	for i := range steps {
		if f := checkSizes(&steps[i]); f != "" {
			clear(steps)
			b.steps = b.steps[:first]
			return nil, f
		}
		size += len(steps[i].Key) + len(steps[i].Value)
	}
	b.calls, b.bytes = append(b.calls, call{cmd, reply, len(steps)}), b.bytes+size
	return steps, ""
}

func checkSizes(step *sessions.Step) fault {
	switch {
	case len(step.Key) > sessions.MaxStoreKey:
		return denied("the key has %d bytes, and may have %d KiB", len(step.Key), sessions.MaxStoreKey>>10)
	case len(step.Value) > sessions.MaxStoreValue:
		return denied("the value has %d bytes, and may have %d KiB", len(step.Value), sessions.MaxStoreValue>>10)
	}
	return ""
}

func (b *batch) reset() {
	clear(b.calls)
	clear(b.steps)
	b.calls, b.steps, b.bytes = b.calls[:0], b.steps[:0], 0
}

// stepMemory is about what a step takes here and in the store, with its call and its result.
const stepMemory = 256

// do runs steps as one. Their results are good until the next call.
func (c *conn) do(steps []sessions.Step) ([]sessions.Result, fault) {
	if len(steps) == 0 {
		return nil, ""
	}
	if c.keyspace == nil {
		c.keyspace = c.server.cfg.Store.Open(c.caller, c.database)
	}
	size := len(steps) * stepMemory
	for i := range steps {
		size += len(steps[i].Value)
	}
	c.callNeeds(size)
	results, err := c.keyspace.Do(c.ctx, steps)
	if err != nil {
		return nil, c.explain(err)
	}
	found := 0 // steps that read all name one key, and share its value
	for i := range results {
		found = max(found, len(results[i].Value))
	}
	c.callNeeds(size + found)
	return results, ""
}

// answerAll writes the replies to calls, given the results of all their steps.
func (c *conn) answerAll(calls []call, results []sessions.Result) {
	for i := range calls {
		call := &calls[i]
		c.tally.add(call.command, c.out.answer(call.reply, results[:call.steps]))
		results = results[call.steps:]
	}
}

func (w *writer) answer(r reply, results []sessions.Result) result {
	switch r.shape {
	case replyPong:
		w.raw("+PONG\r\n")
	case replyText:
		w.strings(r.text)
	case replyCount:
		var done int64
		for i := range results {
			if results[i].Done {
				done++
			}
		}
		w.integer(done)
	case replySeconds, replyMillis:
		w.integer(timeLeft(&results[0], r.shape == replySeconds))
	default:
		return w.answerOrNull(r, results)
	}
	return resultOK
}

func (w *writer) answerOrNull(r reply, results []sessions.Result) result {
	switch {
	case r.shape != replyFault && !results[0].Done:
		w.null()
		return resultMiss
	case r.shape == replyValue:
		w.bytes(results[0].Value)
	case r.shape == replyOK:
		w.ok()
	default:
		w.fault(fault(r.text))
		return resultError
	}
	return resultOK
}

func timeLeft(found *sessions.Result, inSeconds bool) int64 {
	const noKey, noExpiry = -2, -1
	millis := int64(found.TimeLeft)
	switch {
	case !found.Done:
		return noKey
	case millis < 0:
		return noExpiry
	case inSeconds:
		return millis/1000 + millis%1000/500
	}
	return millis
}

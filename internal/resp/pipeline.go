package resp

import "github.com/dsm-cluster/dsm/internal/sessions"

const (
	// A run of pipelined writes ends at either of these.
	maxRunCommands = 128
	maxRunBytes    = 64 << 10
	// One in this many reads is timed, since the clock would be a noticeable part of a GET.
	readSampling = 16
)

// submit carries out a command with a plan. A write that returns no value waits in
// c.run for those that have arrived with it, so that they share one commit. No run
// outlasts its input: it is carried out before the connection reads again.
func (c *conn) submit(cmd *command, args [][]byte) {
	if len(c.run.calls) > 0 && !fitsRun(&c.run, args) {
		c.endRun()
	}
	steps, f := c.run.plan(cmd, args)
	switch {
	case f != "":
		c.reject(cmd, f)
	case len(steps) == 0 || steps[0].Op == sessions.OpGet || steps[0].Op == sessions.OpPeek:
		last := len(c.run.calls) - 1
		c.timeCalls(c.run.calls[:last], c.run.steps[:len(c.run.steps)-len(steps)])
		c.timeCalls(c.run.calls[last:], steps)
		c.run.reset()
	}
}

func fitsRun(run *batch, args [][]byte) bool {
	size := run.bytes
	for _, arg := range args {
		size += len(arg)
	}
	return len(run.calls) < maxRunCommands && size <= maxRunBytes && len(run.steps)+len(args) <= sessions.MaxSteps
}

// endRun carries out and answers the writes that are waiting, if any.
func (c *conn) endRun() {
	c.timeCalls(c.run.calls, c.run.steps)
	c.run.reset()
}

func (c *conn) timeCalls(calls []call, steps []sessions.Step) {
	if len(calls) == 0 {
		return
	}
	kind := kindWrite
	if calls[0].command.reads {
		kind = kindRead
		c.reads++
	}
	if len(steps) > 0 && (kind == kindWrite || c.reads%readSampling == 0) {
		defer c.observe(kind, c.server.now())
	}
	c.runCalls(calls, steps)
}

func (c *conn) runCalls(calls []call, steps []sessions.Step) {
	results, f := c.do(steps)
	if f == "" {
		c.answerAll(calls, results)
		return
	}
	// A refusal may be due to one command, which must not take the others with
	// it: a DEL is never refused for lack of memory.
	apart := len(calls) > 1 && f.result() != resultTryAgain
	for i, call := range calls {
		if apart {
			c.runCalls(calls[i:i+1], steps[:call.steps])
		} else {
			c.finish(call.command, f)
		}
		steps = steps[call.steps:]
	}
}

package resp

import (
	"bytes"

	"github.com/dsm-cluster/dsm/internal/sessions"
)

// A transaction is the commands between MULTI and EXEC. It owns their bytes.
type transaction struct {
	batch
	key     []byte // nil until a command names it
	spoiled bool   // a command was rejected, so EXEC will do nothing
}

func (t *transaction) spoil() { *t = transaction{spoiled: true} }

func (t *transaction) memory() int {
	if t == nil {
		return 0
	}
	return t.bytes + max(cap(t.steps), cap(t.calls))*stepMemory
}

// add leaves the transaction fit only to be spoiled if it returns a fault.
func (t *transaction) add(cmd *command, args [][]byte) fault {
	if cmd.plan == nil {
		return denied("%s cannot be part of a MULTI", cmd.name)
	}
	if t.spoiled {
		return ""
	}
	steps, f := t.plan(cmd, args)
	for i := range steps {
		step := &steps[i]
		if t.key == nil {
			t.key = append([]byte{}, step.Key...)
		}
		if !bytes.Equal(step.Key, t.key) {
			return denied("the commands of one MULTI must all name one key; send a pipeline without a transaction")
		}
		step.Key, step.Value = t.key, bytes.Clone(step.Value)
	}
	if max(len(t.calls), len(t.steps)) > sessions.MaxSteps || t.bytes > sessions.MaxStepBytes {
		return denied("a MULTI may have %d commands and %d KiB", sessions.MaxSteps, sessions.MaxStepBytes>>10)
	}
	return f
}

func (c *conn) queue(cmd *command, args [][]byte) {
	if f := c.transaction.add(cmd, args); f != "" {
		c.reject(cmd, f)
		return
	}
	c.out.raw("+QUEUED\r\n")
}

func (c *conn) multi([][]byte) fault {
	if c.transaction != nil {
		return "ERR MULTI calls can not be nested"
	}
	c.transaction = new(transaction)
	c.out.ok()
	return ""
}

func (c *conn) discard([][]byte) fault {
	if c.transaction == nil {
		return "ERR DISCARD without MULTI"
	}
	c.transaction = nil
	c.out.ok()
	return ""
}

func (c *conn) exec([][]byte) fault {
	t := c.transaction
	if t == nil {
		return "ERR EXEC without MULTI"
	}
	c.transaction = nil
	if t.spoiled {
		return "EXECABORT Transaction discarded because of previous errors."
	}
	defer c.observe(kindWrite, c.server.now())
	results, f := c.do(t.steps)
	if f == "" {
		c.out.array(len(t.calls))
		c.answerAll(t.calls, results)
	}
	return f
}

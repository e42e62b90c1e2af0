package fsm

// A Command is one change to the state. Commands are passed as values, and
// carry all that is needed to apply them, so that nodes whose configurations
// differ cannot diverge.
type Command interface {
	tag() tag
	encode(*encoder)
	// apply runs under the write lock, with m.now at the entry's time.
	// The caller fills in Outcome.Now.
	apply(m *Machine) Outcome
}

// A tag marks a command's type in the log. Tags are never reused.
type tag uint8

const (
	tagPut tag = iota + 1
	tagTouch
	tagTouchMany
	tagRevoke
	tagStartBulk
	tagFinishBulk
	tagPurge
	tagSetMember
	tagRefresh
	tagBind
	tagCreateTicket
	tagRedeemTicket

	firstSubscriptionTag tag = 32
	firstKeyRingTag      tag = 48

	tagAttempt        tag = 64
	tagClaimAttempt   tag = 65
	tagReportAttempts tag = 66
	tagReplace        tag = 67
	tagErase          tag = 68

	tagPurgeRealm tag = 80

	tagWriteValues tag = 96
	tagUseValues   tag = 97

	// tagLaterFormat, and then the format, go before the tag of a command whose
	// format is above 1. A command is thus encoded alike in a batch of any format.
	tagLaterFormat tag = 255
)

// An EncodedCommand is a command together with its encoding. A [Batch] that holds
// one copies the bytes, so a command is encoded once however often it is weighed.
// It is for batches only: ask [Threats], [Target] and [Creates] about the original.
type EncodedCommand struct {
	command Command
	body    []byte
}

// EncodeCommand encodes c, which must not be changed afterwards.
func EncodeCommand(c Command) *EncodedCommand {
	const typical = 128
	e := encoder{buf: make([]byte, 0, typical), format: formatOf(c)}
	c.encode(&e)
	return &EncodedCommand{command: c, body: e.buf}
}

// Size returns the most bytes that the command adds to a batch.
func (c *EncodedCommand) Size() int {
	const longestPrefix = 3
	return longestPrefix + len(c.body)
}

// Format returns the oldest format of cluster that can take the command.
func (c *EncodedCommand) Format() int { return formatOf(c.command) }

func (c *EncodedCommand) format() int              { return c.Format() }
func (c *EncodedCommand) tag() tag                 { return c.command.tag() }
func (c *EncodedCommand) encode(e *encoder)        { e.buf = append(e.buf, c.body...) }
func (c *EncodedCommand) apply(m *Machine) Outcome { return c.command.apply(m) }

func (e *encoder) command(c Command) {
	if e.format = formatOf(c); e.format > format1 {
		e.byte(byte(tagLaterFormat))
		e.version(e.format)
	}
	e.byte(byte(c.tag()))
	c.encode(e)
}

// command reads a command of a batch whose format is d.format.
func (d *decoder) command() Command {
	batchFormat, t := d.format, tag(d.byte())
	defer func() { d.format = batchFormat }()
	if d.format = format1; t == tagLaterFormat {
		d.version()
		t = tag(d.byte())
	}
	c := decodeCommand(t, d)
	if d.format > batchFormat || formatOf(c) > d.format {
		d.fail("command %d needs a later format than it is in", t)
	}
	return c
}

func decodeCommand(t tag, d *decoder) Command {
	switch t {
	case tagPut:
		return decodePut(d)
	case tagTouch:
		return Touch{d.key()}
	case tagTouchMany:
		return TouchMany{Realm: d.string(), IDs: d.strings(), Report: d.bool()}
	case tagRevoke:
		return decodeRevoke(d)
	case tagStartBulk:
		return decodeStartBulk(d)
	case tagFinishBulk:
		return FinishBulk{Job: d.digest(), Selector: d.selector()}
	case tagPurge:
		return Purge{Before: d.time()}
	case tagPurgeRealm:
		return PurgeRealm{Realm: d.string()}
	case tagSetMember:
		return SetMember{d.member()}
	case tagRefresh:
		return decodeRefresh(d)
	case tagBind:
		return decodeBind(d)
	case tagCreateTicket:
		return decodeCreateTicket(d)
	case tagRedeemTicket:
		return decodeRedeemTicket(d)
	case tagAttempt:
		return decodeAttempt(d)
	case tagReplace:
		return decodeReplace(d)
	case tagErase:
		return decodeErase(d)
	case tagWriteValues:
		return decodeWriteValues(d)
	case tagUseValues:
		return decodeUseValues(d)
	case tagClaimAttempt:
		return ClaimAttempt{Number: d.uint()}
	case tagReportAttempts:
		return decodeReportAttempts(d)
	}
	var c Command
	if t >= firstKeyRingTag {
		c = decodeKeyRingCommand(t, d)
	} else if t >= firstSubscriptionTag {
		c = decodeSubscriptionCommand(t, d)
	}
	if c == nil {
		d.fail("unknown command %d", t)
	}
	return c
}

// Target returns the one session that c writes, if there is one. For a
// Replace it is the old one.
func Target(c Command) (Key, bool) {
	switch c := c.(type) {
	case Put:
		return c.Key, true
	case Touch:
		return c.Key, true
	case Revoke:
		return c.Key, true
	case Refresh:
		return c.Key, true
	case Bind:
		return c.Key, true
	case Replace:
		return c.oldKey(), true
	case Attempt:
		return Target(c.Command)
	}
	return Key{}, false
}

// Creates reports whether c may add a session, a ticket or a value. Such commands are
// the first to be refused under overload.
func Creates(c Command) bool {
	switch c := c.(type) {
	case Put:
		return c.MayCreate
	case CreateTicket, Replace:
		return true
	case WriteValues:
		return c.sets()
	case Attempt:
		return Creates(c.Command)
	}
	return false
}

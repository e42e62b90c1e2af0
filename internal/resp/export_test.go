package resp

const (
	SignInLimit   = signInLimit
	CommandLimit  = commandLimit
	ReplyLimit    = replyLimit
	StoppingLimit = stoppingLimit
)

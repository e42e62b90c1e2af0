// Package stores tests DSM's store against other people's Redis clients, and against
// Redis itself. ../run.sh installs what it needs.
//
// One small shop is written on each framework's stock session store. Each answers
// these requests with {"user": "", "cart": []}:
//
//	GET  /                       changes nothing
//	POST /login?user=U&sid=S     logs in, under a new id
//	POST /add?item=I[&slow=1]    reads the session, if slow fetches $GATE_URL, and writes
//	POST /renew                  changes the session's id
//	POST /logout
//
// A shop listens on $PORT and keeps its sessions at $REDIS_URL. Where $HIDE_LINKS is
// set it compresses or encrypts them, and where $GUARD is set it checks each request's link.
// The recipes in docs/redis.md are lines of these shops.
package stores

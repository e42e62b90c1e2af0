package linkwatch

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxWarnings bounds what status carries between nodes.
const maxWarnings = 8

// A Report is what one node has found.
type Report struct {
	Clients []ClientReport
	// Warnings have no changing figure, so that nodes which find the same give the same text.
	Warnings []string
}

// A ClientReport has the findings about one client, and its counts since the node first saw it.
type ClientReport struct {
	Realm, Client string
	// Shown and Unseen count the sampled links that did and did not turn up in a value.
	Shown, Unseen uint64
	Opaque        []EncodingCount
	// Hiding says that its links are hidden, or may be. Unless it is Guarded, it then has a Warning.
	Hiding, Guarded bool
	Warning         string
}

// An EncodingCount is the number of a client's writes in one encoding.
type EncodingCount struct {
	Encoding Encoding
	Writes   uint64
}

func (r *Report) summarize() {
	slices.SortFunc(r.Clients, func(a, b ClientReport) int {
		return cmp.Or(cmp.Compare(a.Realm, b.Realm), cmp.Compare(a.Client, b.Client))
	})
	for _, c := range r.Clients {
		if c.Warning != "" {
			r.Warnings = append(r.Warnings, c.Warning)
		}
	}
	if len(r.Warnings) > maxWarnings {
		r.Warnings = append(r.Warnings[:maxWarnings], "more clients of the store hide their links; the log and the metric dsm_store_links_hidden name them")
	}
}

func (c *client) report(now time.Duration) ClientReport {
	missing, opaque := c.links.missing && now-c.links.lastUnseen < memory, c.getsLinks && c.writes.opaque()
	r := ClientReport{
		Realm: c.realm, Client: c.caller, Shown: c.links.shown, Unseen: c.links.unseen, Opaque: slices.Clone(c.writes.counts),
		Hiding: missing || opaque, Guarded: c.guard.inUse(),
	}
	if !r.Hiding || r.Guarded {
		return r
	}
	// The encoding is the cause of the missing links, so one sentence does for both.
	sign, cure := "its links do not appear in the values that it writes",
		"store the reply of DSM.LOGIN or DSM.JOIN in the session as text, and turn off the session store's compression or encryption"
	if opaque {
		sign, cure = c.writes.encoding.describe()
	}
	r.Warning = fmt.Sprintf("client %.200q of realm %s hides its links from the store, so a revocation may not log its users out: %s; %s, "+
		"or guard each request with DSM.INFO link TOUCH", c.caller, c.realm, sign, cure)
	return r
}

// describe says what was seen, and which setting is likely to cause it.
func (e Encoding) describe() (sign, cure string) {
	const django, php = "django-redis's COMPRESSOR", "phpredis's compression (redis.session.compression, or OPT_COMPRESSION)"
	compressed := "its values look compressed with " + string(e)
	turnOff := func(settings ...string) string { return "turn off " + strings.Join(settings, " or ") }
	switch e {
	case Rails:
		return "its values look compressed by Rails's cache store, which does so from 1 kB", "set compress: false"
	case Laravel:
		return "its values look encrypted by Laravel", "set encrypt to false in config/session.php (SESSION_ENCRYPT)"
	case Base64:
		return "its values hold links in base64", "store the link as text and not as bytes, with .decode() in Python"
	case Zlib:
		return compressed, turnOff(django, "the compress option of a Ruby store")
	case Gzip, LZMA:
		return compressed, turnOff(django, "the session store's own compression")
	case LZ4, Zstd:
		return compressed, turnOff(django, php)
	case LZF:
		return compressed, turnOff(php)
	case Noise:
		return "its values look encrypted or compressed", turnOff("the session store's encryption or compression")
	default:
		return compressed, turnOff("the session store's compression")
	}
}

package storekey

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"strings"

	"github.com/dsm-cluster/dsm/fsm"
)

// A link is its prefix and then, in lower-case base 32, a sealed payload: the
// session's slot, creation time and sum, and the link's origin. The letters carry
// no spare bit, so a link has one spelling.
const (
	// LinkPrefix starts every link.
	LinkPrefix = "dsm_l"
	// LinkLength is the length of every link.
	LinkLength = len(LinkPrefix) + (payloadBytes+Overhead)*8/5

	payloadBytes = 4 + 6 + 2 + 1
	alphabet     = "abcdefghijklmnopqrstuvwxyz234567"
)

// An Origin says which command gave a link out.
type Origin byte

// The values are part of a link.
const (
	Joined   Origin = 1
	LoggedIn Origin = 2 // to the client that created the session
)

// A Link is one that this realm's key made.
type Link struct {
	fsm.Link
	Origin Origin
}

// NewLink returns a link that differs from every other, as text and as Parse would give it.
func (k *Key) NewLink(session fsm.SessionRef, origin Origin) (string, Link) {
	payload := binary.BigEndian.AppendUint32(nil, session.Slot)
	payload = binary.BigEndian.AppendUint64(payload, uint64(session.CreatedAt)<<16|uint64(session.IDSum))
	text := k.linkText.AppendEncode([]byte(LinkPrefix), seal(k.links, append(payload, byte(origin)), nil))
	return string(text), Link{fsm.Link{Session: session, Tag: k.tagOf(text)}, origin}
}

// Parse reports false for anything but a link of this realm.
func (k *Key) Parse(text []byte) (Link, bool) {
	letters, ok := bytes.CutPrefix(text, []byte(LinkPrefix))
	if !ok || len(text) != LinkLength || bytes.ContainsFunc(letters, func(r rune) bool { return !strings.ContainsRune(alphabet, r) }) {
		return Link{}, false
	}
	sealed, err := k.linkText.AppendDecode(nil, letters)
	if err != nil {
		return Link{}, false
	}
	payload, err := k.links.Open(nil, sealed[:NonceBytes], sealed[NonceBytes:], nil)
	if err != nil {
		return Link{}, false
	}
	created := binary.BigEndian.Uint64(payload[4:])
	session := fsm.SessionRef{Slot: binary.BigEndian.Uint32(payload), CreatedAt: fsm.Time(created >> 16), IDSum: uint16(created)}
	return Link{fsm.Link{Session: session, Tag: k.tagOf(text)}, Origin(payload[payloadBytes-1])}, true
}

func (k *Key) tagOf(text []byte) uint64 {
	mac := hmac.New(sha256.New, k.tags)
	mac.Write(text)
	return binary.BigEndian.Uint64(mac.Sum(nil))
}

// FindLinks returns the links in a value, whatever stands before and after them.
func (k *Key) FindLinks(value []byte) (links []fsm.Link) {
	for {
		i := bytes.Index(value, []byte(LinkPrefix))
		if i < 0 || len(value)-i < LinkLength {
			return links
		}
		if link, ok := k.Parse(value[i : i+LinkLength]); ok {
			links = append(links, link.Link)
		}
		value = value[i+len(LinkPrefix):]
	}
}

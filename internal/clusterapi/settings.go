package clusterapi

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
)

// Settings sum up the config keys on which all nodes should agree. They hold
// hashes and no values. The zero Settings are those of a node that has none to give.
type Settings struct {
	Digest string // of all the keys
	Keys   map[string]Setting
}

// Setting is one config key, or a named section such as a realm or a client.
type Setting struct {
	Hash string
	// Section is the innermost named section that has the key, if any.
	Section string
}

// NewSettings works out the digest of keys.
func NewSettings(keys map[string]Setting) Settings {
	hash := sha256.New()
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		fmt.Fprintf(hash, "%q %q\n", key, keys[key].Hash)
	}
	return Settings{Digest: hex.EncodeToString(hash.Sum(nil)[:16]), Keys: keys}
}

// HasRealm reports whether the config has a realm. Its name may hold dots, so it
// is not enough that some key is spelled like it.
func (s Settings) HasRealm(name string) bool {
	_, found := s.Keys["realms."+name+".logout.issuer"]
	return found
}

// Differences returns the keys that differ, sorted. A section that only one side
// has stands for all its keys. Any other key that only one side has is left out:
// the other runs a release without it.
func (s Settings) Differences(other Settings) (keys []string) {
	if s.Digest == other.Digest {
		return nil
	}
	for key, mine := range s.Keys {
		if theirs, shared := other.Keys[key]; shared && mine.Hash != theirs.Hash {
			keys = append(keys, key)
		}
	}
	keys = slices.Concat(keys, s.sectionsMissingFrom(other), other.sectionsMissingFrom(s))
	slices.Sort(keys)
	return slices.Compact(keys)
}

// sectionsMissingFrom returns the outermost sections of s that other lacks, with repeats.
func (s Settings) sectionsMissingFrom(other Settings) (sections []string) {
	has := func(section string) bool {
		_, found := other.Keys[section]
		return found || section == ""
	}
	for _, setting := range s.Keys {
		if !has(setting.Section) && has(s.Keys[setting.Section].Section) {
			sections = append(sections, setting.Section)
		}
	}
	return sections
}

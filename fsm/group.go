package fsm

import "hash/crc32"

// A group is a key under which sessions are filed in the index by subject or by
// era. From its high bits down it holds the name's symbol, whether the sessions
// have ended, and a hash of their policy. The groups of one name are therefore
// neighbours, and a cap or a bulk revocation need not wade through a subject's
// history, nor a cap through its sessions under other policies.
type group int64

const (
	policyBits       = 30
	endedGroup group = 1 << policyBits
)

// groupOf returns a session's group. The index by era leaves the policy out.
func groupOf(name slot, ended bool, policy []byte) group {
	g := group(name)<<(policyBits+1) | group(crc32.ChecksumIEEE(policy))&(endedGroup-1)
	if ended {
		g |= endedGroup
	}
	return g
}

// nextNamed returns the lowest slot above after that index files under name, or
// zero. It costs a search for each of the name's groups.
func nextNamed(index *ordered, name slot, withEnded bool, after slot) (next slot) {
	g := groupOf(name, false, nil)
	end := g + endedGroup
	if withEnded {
		end += endedGroup
	}
	for g < end {
		p := index.after(pairOf(g, after))
		if g = group(p.key()); p.at == 0 || g >= end {
			break
		}
		// Otherwise p only starts a later group, which the next round searches.
		if p.at > after {
			if next == 0 || p.at < next {
				next = p.at
			}
			g++
		}
	}
	return next
}

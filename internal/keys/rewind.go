package keys

import "github.com/dsm-cluster/dsm/fsm"

// Rewind returns a stored ring as it should be once consensus time has been set
// back: the key that signed at from signs at to, and one that waited for its turn
// has as long left to wait. A ring that cannot be read is returned as it is.
func Rewind(data string, from, to fsm.Time) string {
	r, err := decodeRing(data)
	if err != nil || len(r.Keys) == 0 {
		return data
	}
	for i, k := range r.Keys {
		r.Keys[i].SignsFrom = min(k.SignsFrom, to.Add(max(k.SignsFrom.Sub(from), 0)))
	}
	rewound, err := r.encode()
	if err != nil {
		return data
	}
	return rewound
}

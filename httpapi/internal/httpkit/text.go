package httpkit

import "github.com/dsm-cluster/dsm/internal/ids"

// CheckText returns a 400 problem that names the field unless value is fit to
// be a reference or a reason. Package ids has the rule.
func CheckText(field, value string) error { return badField(field, ids.CheckText(value)) }

// CheckTextUpTo is CheckText with another limit on the length.
func CheckTextUpTo(field, value string, limit int) error {
	return badField(field, ids.CheckTextUpTo(value, limit))
}

// CheckID is CheckText for a value that must also be usable in a path.
func CheckID(field, id string) error { return badField(field, ids.Check(id)) }

func badField(field string, err error) error {
	if err == nil {
		return nil
	}
	return BadRequest("%s %v", field, err)
}

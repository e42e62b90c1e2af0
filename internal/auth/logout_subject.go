package auth

import (
	"encoding/json"
	"maps"
	"slices"

	"github.com/dsm-cluster/dsm/internal/config"
)

// readSubject sets whom a security event is about. It fails rather than end more
// than the event names.
func (l *Logout) readSubject(subject claims, realm *config.Realm) (err error) {
	switch {
	case subject.has("session"):
		if l.SessionID = subject.object("session").text("id"); l.SessionID == "" {
			return invalid("its session must have the format opaque")
		}
		l.Subjects, _ = userNames(subject.object("user"), realm) // the session alone decides
	case subject.has("user"):
		if member := narrowingMember(subject); member != "" {
			return invalid("it is about only those of a user's sessions that have one %.64q, which DSM does not record; name the session, or the user alone", member)
		}
		l.Subjects, err = userNames(subject.object("user"), realm)
	case subject.text("format") == "opaque":
		l.SessionID = subject.text("id")
	default:
		l.Subjects, err = userNames(subject, realm)
	}
	return err
}

// narrowingMember returns a member of a complex subject that picks among its user's
// sessions, or "". A tenant, a unit or a group only says where the user belongs.
func narrowingMember(subject claims) string {
	for _, member := range slices.Sorted(maps.Keys(subject)) {
		// subject_type is what drafts called the format.
		if subject.has(member) && !slices.Contains([]string{"format", "subject_type", "user", "tenant", "org_unit", "group"}, member) {
			return member
		}
	}
	return ""
}

// userNames reads a subject identifier (RFC 9493) that stands for a user. A sub is
// unique only at its issuer, so one of an issuer that the realm does not know names nobody here.
func userNames(id claims, realm *config.Realm) (names []string, err error) {
	identifiers := []claims{id}
	if id.text("format") == "aliases" {
		identifiers = nil
		if json.Unmarshal(id["identifiers"], &identifiers) != nil {
			return nil, invalid("its aliases must be a list of subjects")
		}
	}
	for _, id := range identifiers {
		if id.has("iss") && !knowsIssuer(realm, id.text("iss")) {
			err = invalid("its user is one of %.256q, which is not among the realm's issuers", id.text("iss"))
		} else if name := id.text("sub", "id", "email", "uri", "phone_number", "url"); name != "" {
			names = append(names, name)
		}
	}
	if len(names) > 0 {
		return names, nil
	}
	return nil, err
}

// knowsIssuer reports whether a realm's users may have logged in at the named issuer.
func knowsIssuer(realm *config.Realm, name string) bool {
	return realm != nil && name != "" &&
		(name == realm.Logout.Issuer || slices.ContainsFunc(realm.Issuers, func(is config.Issuer) bool { return is.Issuer == name }))
}

package registry

import (
	"regexp"
	"strings"
)

// A challenge says where to get a token, and for what.
type challenge struct{ realm, service, scope string }

// challengeItem matches a parameter with its value, or else a scheme (RFC 9110 §11.3).
var challengeItem = regexp.MustCompile(`([\w.~+-]+)(\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?`)

var quotedPair = regexp.MustCompile(`\\(.)`)

// parseChallenge finds the first Bearer challenge in the lines of a WWW-Authenticate field. It reports false if that has no realm.
func parseChallenge(lines []string) (found challenge, ok bool) {
	inBearer := false
	for _, item := range challengeItem.FindAllStringSubmatch(strings.Join(lines, ","), -1) {
		name, isScheme := strings.ToLower(item[1]), item[2] == ""
		value := quotedPair.ReplaceAllString(item[3], "$1") + item[4]
		switch {
		case isScheme && inBearer:
			return found, found.realm != ""
		case isScheme:
			inBearer = name == "bearer"
		case inBearer && name == "realm":
			found.realm = value
		case inBearer && name == "service":
			found.service = value
		case inBearer && name == "scope":
			found.scope = value
		}
	}
	return found, found.realm != ""
}

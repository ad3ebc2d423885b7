package manager

import (
	"net/http"
	"slices"
	"strings"
)

// loginWords are in the names that frameworks give to the cookie of a login, such as PHPSESSID, connect.sid and wordpress_logged_in.
var loginWords = []string{"sess", "sid", "auth", "token", "jwt", "login", "logged", "remember", "identity", "account", "sso", "__host-"}

// analyticsPrefixes begin the names of analytics cookies that have such a word.
var analyticsPrefixes = []string{"_hj", "_uet", "_pk_"}

// hasLoginCookie reports whether the name of one of a request's cookies suggests a login. A wrong yes costs one more fetch.
func hasLoginCookie(h http.Header) bool {
	for cookie := range strings.SplitSeq(strings.Join(h["Cookie"], ";"), ";") {
		name, _, _ := strings.Cut(cookie, "=")
		name = strings.ToLower(strings.TrimSpace(name))
		hasWord := slices.ContainsFunc(loginWords, func(word string) bool { return strings.Contains(name, word) })
		isAnalytics := slices.ContainsFunc(analyticsPrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
		if hasWord && !isAnalytics {
			return true
		}
	}
	return false
}

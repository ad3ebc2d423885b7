package playback

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// storableByDefault has the statuses that need no lifetime to be stored (RFC 9110 §15.1).
var storableByDefault = []int{200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501}

// InCeiling reports whether the second user could take the reply from the first: a shared cache may keep it,
// it is fresh or has a validator, and it does not vary by cookie or browser. Only the recording decides that.
func (s *Step) InCeiling() bool {
	hasValidator := s.Reply.Get("Etag") != "" || s.Reply.Get("Last-Modified") != ""
	return s.mayBeKept() && (s.isFresh() || hasValidator) && len(s.variesByUser()) == 0
}

// mayBeKept follows RFC 9111 §3.
func (s *Step) mayBeKept() bool {
	if s.Method != http.MethodGet || s.isPrivate() || slices.Contains(members(s.Request, "Cache-Control"), "no-store") {
		return false
	}
	if s.Request.Get("Authorization") != "" && !s.says("public") && !s.says("s-maxage") && !s.says("must-revalidate") {
		return false
	}
	_, hasLifetime := s.lifetime()
	return hasLifetime || s.says("public") || slices.Contains(storableByDefault, s.Status)
}

func (s *Step) isPrivate() bool {
	fieldNames, isPrivate := s.directive("private")
	return isPrivate && fieldNames == "" || s.says("no-store")
}

func (s *Step) isFresh() bool {
	if fieldNames, isNoCache := s.directive("no-cache"); isNoCache && fieldNames == "" {
		return false
	}
	lifetime, _ := s.lifetime()
	age, _ := strconv.ParseFloat(s.Reply.Get("Age"), 64)
	return lifetime > max(age, 0)
}

// lifetime returns the seconds that the origin gives the reply, if it says.
func (s *Step) lifetime() (seconds float64, isGiven bool) {
	for _, name := range []string{"s-maxage", "max-age"} {
		if value, isGiven := s.directive(name); isGiven {
			seconds, _ = strconv.ParseFloat(value, 64)
			return seconds, true
		}
	}
	expires, err := http.ParseTime(s.Reply.Get("Expires"))
	if err != nil {
		return 0, s.Reply["Expires"] != nil
	}
	return expires.Sub(s.date()).Seconds(), true
}

// date returns the time of the reply by the origin's clock.
func (s *Step) date() time.Time {
	if date, err := http.ParseTime(s.Reply.Get("Date")); err == nil {
		return date
	}
	return s.Started
}

// variesByUser returns the names in Vary that stand for the user or the browser.
// Accept-Encoding is none of them, since both browsers accept the usual codings.
func (s *Step) variesByUser() []string {
	return slices.DeleteFunc(members(s.Reply, "Vary"), func(name string) bool {
		isPersonal := slices.Contains([]string{"*", "cookie", "user-agent"}, name)
		differs := name != "accept-encoding" && First.fields(s).Get(name) != Second.fields(s).Get(name)
		return !isPersonal && !differs
	})
}

func (s *Step) says(directive string) bool {
	_, isThere := s.directive(directive)
	return isThere
}

func (s *Step) directive(name string) (value string, isThere bool) {
	for _, member := range members(s.Reply, "Cache-Control") {
		if key, value, _ := strings.Cut(member, "="); key == name {
			return strings.Trim(value, `"`), true
		}
	}
	return "", false
}

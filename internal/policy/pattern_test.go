package policy

import "testing"

func FuzzQuickTestsLoseNoMatch(f *testing.F) {
	f.Add(`/(a|bc)+\.(?i:d)x?$`, "/bc.D")
	f.Add(`\.(jar|pom)(\.sha1)?$`, "/a.pom")
	f.Add(`a(b?|c)$`, "a")
	f.Add(`(?m)a$`, "a\nb")
	f.Add(`a$|b`, "bc")
	f.Fuzz(func(t *testing.T, expression, text string) {
		p, err := compilePattern(expression)
		if err == nil && (!p.excludes(text) && p.matches(text)) != p.MatchString(text) {
			t.Errorf("the needles %q and the endings %q lose a match", p.needles, p.endings)
		}
	})
}

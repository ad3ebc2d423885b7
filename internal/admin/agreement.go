package admin

import (
	"fmt"
	"strings"
)

// An Agreement says how some of a member's settings compare with those of the node that was asked.
type Agreement string

// The agreements. Unknown is for a member that is down, or whose release does not say.
const (
	Same      Agreement = "same"
	Different Agreement = "different"
	Unknown   Agreement = "unknown"
)

// Differences returns one sentence about the members whose interception differs, and one about rules, where there are any.
func (s Status) Differences() (sentences []string) {
	var interception, rules []string
	known := 0
	for _, m := range s.Members {
		if m.Interception == Different {
			interception = append(interception, m.Name)
		}
		if m.Rules == Different {
			rules = append(rules, m.Name)
		}
		if m.Name != s.Name && (m.Rules == Same || m.Rules == Different) {
			known++
		}
	}
	describe := func(subject string, names []string) {
		switch {
		case len(names) == 0:
		case len(names) == known && known > 1:
			sentences = append(sentences, fmt.Sprintf("%s from this node's on all %d members that it can compare with: %s.", subject, known, someOf(names)))
		default:
			sentences = append(sentences, fmt.Sprintf("%s from this node's on %s.", subject, someOf(names)))
		}
	}
	describe("Interception differs", interception)
	describe("The rules differ", rules)
	return sentences
}

// someOf lists as many names as read well in one line.
func someOf(names []string) string {
	const most = 6
	if len(names) <= most {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:most-1], ", "), len(names)-most+1)
}

package policy

import (
	"fmt"
	"strings"
	"sync"
)

// A builtinRule is one rule of an ecosystem.
type builtinRule struct {
	Rule
	// text is the rule as it is written, and title is its ecosystem's.
	text, title string
}

// isCatchAll reports whether a rule goes by less than a file's name, and so must not hide another ecosystem's rules.
func (r *Rule) isCatchAll() bool { return r.Path == "" && r.Origin == "" || len(r.Type) > 0 }

// builtinRules returns the ecosystems' rules in the order in which they apply: file by file, with the catch-alls last.
func builtinRules() (specific, catchAlls []builtinRule) {
	for _, e := range ecosystems() {
		for i, r := range e.Rules {
			written := builtinRule{Rule: r, text: e.ruleTexts[i], title: e.Title}
			if r.isCatchAll() {
				catchAlls = append(catchAlls, written)
			} else {
				specific = append(specific, written)
			}
		}
	}
	return specific, catchAlls
}

// compiledBuiltins are shared by all policies, since a rule never changes.
var compiledBuiltins = sync.OnceValues(func() (rules []*rule, err error) {
	specific, catchAlls := builtinRules()
	for _, r := range append(specific, catchAlls...) {
		compiled, err := compile(r.Rule)
		if err != nil {
			return nil, fmt.Errorf("built-in rule %s: %w", r.Name, err)
		}
		rules = append(rules, compiled)
	}
	return rules, nil
})

const builtinPreface = `# dcc's built-in rules. A rule in your own config file comes before these, and replaces the
# one of the same name. Each topic is decided by the first matching rule that speaks of it.
`

// Builtin returns the built-in rules in the config file's syntax, in the order in which they apply.
func Builtin() string {
	specific, catchAlls := builtinRules()
	var text strings.Builder
	text.WriteString(builtinPreface)
	for i, r := range specific {
		if i == 0 || r.title != specific[i-1].title {
			fmt.Fprintf(&text, "\n# %s\n", r.title)
		}
		fmt.Fprintf(&text, "\n%s\n", r.text)
	}
	text.WriteString("\n# What no rule above has named, by its host, its client or its type\n")
	for _, r := range catchAlls {
		fmt.Fprintf(&text, "\n%s\n", r.text)
	}
	return text.String()
}

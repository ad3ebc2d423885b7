package policy

import (
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode/utf8"
)

// A pattern is a regular expression, with quick tests that every match passes. They spare most requests all the rules' expressions.
type pattern struct {
	*regexp.Regexp
	// needles, unless it is nil, has strings of which every match contains one.
	needles []string
	// endings, unless it is nil, has strings with one of which every matching text ends.
	endings []string
	// cannotEnd marks the bytes that end no matching text.
	cannotEnd [256]bool
}

// anything is the pattern of a condition that a rule leaves out.
var anything = &pattern{Regexp: regexp.MustCompile("")}

func compilePattern(text string) (p *pattern, err error) {
	if text == "" {
		return anything, nil
	}
	p = &pattern{}
	p.Regexp, err = regexp.Compile(text)
	if err != nil {
		return nil, err
	}
	tree, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return nil, err
	}
	p.needles = needlesOf(tree)
	if last := len(tree.Sub) - 1; tree.Op == syntax.OpConcat && tree.Sub[last].Op == syntax.OpEndText {
		p.endings = endingsOf(tree.Sub[:last])
	}
	if p.endings != nil {
		for b := range p.cannotEnd {
			p.cannotEnd[b] = true
		}
		for _, ending := range p.endings {
			p.cannotEnd[ending[len(ending)-1]] = false
		}
	}
	return p, nil
}

// excludes is the quickest test, for a loop over many patterns. If it reports true, text does not match.
func (p *pattern) excludes(text string) bool { return text != "" && p.cannotEnd[text[len(text)-1]] }

func (p *pattern) matches(text string) bool {
	switch {
	case p == anything:
		return true
	case p.endings != nil && !slices.ContainsFunc(p.endings, func(ending string) bool { return strings.HasSuffix(text, ending) }):
		return false
	case p.needles != nil && !slices.ContainsFunc(p.needles, func(needle string) bool { return strings.Contains(text, needle) }):
		return false
	}
	return p.MatchString(text)
}

// literalOf returns the only bytes that an expression matches, if it is a plain string.
func literalOf(re *syntax.Regexp) (string, bool) {
	if re.Op != syntax.OpLiteral || re.Flags&syntax.FoldCase != 0 {
		return "", false
	}
	text := string(re.Rune)
	return text, !strings.ContainsRune(text, utf8.RuneError)
}

// needlesOf returns strings of which each match has one, or nil.
func needlesOf(re *syntax.Regexp) (needles []string) {
	shortest := func(list []string) int {
		return len(slices.MinFunc(list, func(a, b string) int { return len(a) - len(b) }))
	}
	if text, ok := literalOf(re); ok {
		return []string{text}
	}
	switch re.Op {
	case syntax.OpCapture, syntax.OpPlus, syntax.OpConcat:
		for _, sub := range re.Sub {
			if found := needlesOf(sub); found != nil && (needles == nil || shortest(found) > shortest(needles)) {
				needles = found
			}
		}
	case syntax.OpAlternate:
		for _, sub := range re.Sub {
			found := needlesOf(sub)
			if found == nil {
				return nil
			}
			needles = append(needles, found...)
		}
	}
	return needles
}

// endingsOf returns strings with one of which each match of a sequence of expressions ends, or nil.
func endingsOf(sequence []*syntax.Regexp) (endings []string) {
	if len(sequence) == 0 {
		return nil
	}
	before, last := sequence[:len(sequence)-1], sequence[len(sequence)-1]
	if text, ok := literalOf(last); ok {
		return []string{text}
	}
	var choices [][]*syntax.Regexp
	switch last.Op {
	case syntax.OpCapture, syntax.OpConcat:
		choices = append(choices, last.Sub)
	case syntax.OpQuest:
		choices = append(choices, last.Sub, before)
	case syntax.OpAlternate:
		choices = slices.Collect(slices.Chunk(last.Sub, 1))
	}
	for _, choice := range choices {
		found := endingsOf(choice)
		if found == nil {
			return nil
		}
		endings = append(endings, found...)
	}
	return endings
}

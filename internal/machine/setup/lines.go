package setup

import (
	"slices"
	"strings"
)

// A setting is a line, and the key by which it replaces others.
type setting struct{ key, line string }

// keyOf returns the key of a line of an INI file or of Firefox's preferences, and its section if it starts one.
func keyOf(line string) (key, section string) {
	line = strings.TrimSpace(strings.TrimPrefix(line, "\ufeff"))
	if name, ok := strings.CutPrefix(line, "["); ok {
		name, _, _ = strings.Cut(name, "]")
		return "", "[" + unspaced.Replace(strings.ToLower(name)) + "]"
	}
	if i := strings.IndexAny(line, "=:,"); i > 0 {
		return strings.ToLower(strings.TrimSpace(line[:i])), ""
	}
	return "", ""
}

// unspaced makes the ways to write one TOML table's name alike.
var unspaced = strings.NewReplacer(" ", "", "\t", "", `"`, "", "'", "")

// yamlKeyOf is keyOf for the top level of a YAML file.
func yamlKeyOf(line string) (key, section string) {
	if strings.HasPrefix(line, " ") || strings.HasPrefix(line, "\t") {
		return "", ""
	}
	// In Ruby's files, a key may begin with a colon.
	key, _ = keyOf(strings.TrimPrefix(line, ":"))
	return strings.Trim(key, `"'`), ""
}

func isBlankOrComment(line string) bool {
	line = strings.TrimSpace(line)
	return line == "" || line[0] == '#' || line[0] == ';'
}

const byteOrderMark = "\ufeff"

// same allows for the quotes, escapes and spaces that a program may change when it saves its file.
func same(a, b string) bool {
	plain := strings.NewReplacer(`"`, "", `\`, "", " ", "", "\t", "", "\r", "", "\n", "", "\ufeff", "")
	return plain.Replace(a) == plain.Replace(b)
}

// A text is a file's lines, with their ends.
type text []string

func split(data []byte) text  { return slices.Collect(strings.Lines(string(data))) }
func (t text) bytes() []byte  { return []byte(strings.Join(t, "")) }
func bare(line string) string { return strings.TrimRight(line, "\r\n") }

// insert ends the lines as the file's first does.
func (t text) insert(at int, lines ...string) text {
	end := "\n"
	if len(t) > 0 && strings.HasSuffix(t[0], "\r\n") {
		end = "\r\n"
	}
	if len(lines) > 0 && at > 0 && !strings.HasSuffix(t[at-1], "\n") {
		t[at-1] += end
	}
	for i, line := range lines {
		t = slices.Insert(t, at+i, line+end)
	}
	return t
}

// set puts the settings at the end of a section, in place of any with their keys. The empty section is the file's start.
func (t text) set(section string, settings []setting) (edited text, removed, added []string) {
	return t.setBy(keyOf, section, settings)
}

// A keyReader is keyOf, or its like for another syntax.
type keyReader func(line string) (key, section string)

func (t text) setBy(keyOf keyReader, head string, settings []setting) (edited text, removed, added []string) {
	_, section := keyOf(head)
	current, end, missing := "", -1, slices.Clone(settings)
	if section == "" {
		end = 0
	}
	for _, line := range t {
		key, starts := keyOf(line)
		if starts != "" {
			current = starts
		}
		if i := slices.IndexFunc(settings, func(s setting) bool { return s.key == key }); current == section && i >= 0 {
			if !same(line, settings[i].line) {
				removed = append(removed, bare(line))
				continue
			}
			missing = slices.DeleteFunc(missing, func(s setting) bool { return s.key == key })
		}
		edited = append(edited, line)
		if current == section && !isBlankOrComment(line) {
			end = len(edited)
		}
	}
	if end < 0 {
		end, added = len(edited), []string{head}
	}
	for _, s := range missing {
		added = append(added, s.line)
	}
	return edited.insert(end, added...), removed, added
}

// unset is set's opposite, for a file that has changed since. A section's head stays, since others may have come to use it.
func (t text) unset(removed, added []string) text {
	at := -1
	for _, line := range added {
		if _, section := keyOf(line); section != "" {
			continue
		}
		if i := slices.IndexFunc(t, func(other string) bool { return same(other, line) }); i >= 0 {
			t, at = slices.Delete(t, i, i+1), i
		} else { // the user has set this key anew
			key, _ := keyOf(line)
			removed = slices.DeleteFunc(slices.Clone(removed), func(old string) bool { other, _ := keyOf(old); return other == key })
		}
	}
	if at < 0 {
		return t
	}
	return t.insert(at, removed...)
}

// quoted is a string as git, npm, TOML and YAML read it.
func quoted(path string) string {
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(path) + `"`
}

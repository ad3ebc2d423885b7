package setup

import (
	"bytes"
	"fmt"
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
		return "", "[" + strings.ToLower(name) + "]"
	}
	if i := strings.IndexAny(line, "=:,"); i > 0 {
		return strings.ToLower(strings.TrimSpace(line[:i])), ""
	}
	return "", ""
}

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
		if current == section && strings.TrimSpace(line) != "" {
			end = len(edited)
		}
	}
	if end < 0 {
		end, added = len(edited), []string{section}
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

// set adds a change to a file that the user owns.
func (p *planner) set(path, section string, lines ...string) {
	p.write(p.edit(path, section, lines...))
}

// edit returns the change that puts lines into a section of a file.
func (p *planner) edit(path, section string, lines ...string) Change {
	old := p.read(path)
	if bytes.IndexByte(old, 0) >= 0 {
		p.fail(fmt.Errorf("%s is not UTF-8 text: save it as that", path))
	}
	c := Change{Kind: textLines, Path: path, mode: 0o600}
	var settings []setting
	for _, line := range lines {
		key, _ := keyOf(line)
		settings = append(settings, setting{key, line})
		if strings.ContainsAny(line, "\r\n") {
			p.fail(fmt.Errorf("%q cannot stand on one line: give the node a --data folder with a plainer name", line))
		}
	}
	var edited text
	edited, c.Removed, c.Added = split(old).set(section, settings)
	// An earlier noproxy is not lost, since its hosts are in the new one.
	if slices.ContainsFunc(c.Removed, func(line string) bool { return !strings.HasPrefix(line, "noproxy") }) {
		c.Note = "To keep using an earlier proxy or root certificate, give it to `dcc up` as --parent or --origin-ca."
	}
	c.content = edited.bytes()
	return c
}

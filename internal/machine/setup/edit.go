package setup

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// readText returns a file of the user's, and apart from it any byte order mark, which has to stay at its start.
func (p *planner) readText(path string) (mark string, content []byte) {
	content = p.read(path)
	if bytes.IndexByte(content, 0) >= 0 {
		p.fail(fmt.Errorf("%s is not UTF-8 text: save it as that", path))
	}
	if bytes.Contains(content, []byte("\r")) && !bytes.Contains(content, []byte("\n")) {
		p.fail(fmt.Errorf("%s has no line feeds: save it with those at the ends of its lines", path))
	}
	content, hasMark := bytes.CutPrefix(content, []byte(byteOrderMark))
	if hasMark {
		mark = byteOrderMark
	}
	return mark, content
}

// set adds a change to a file that the user owns.
func (p *planner) set(path, section string, lines ...string) {
	p.write(p.edit(path, section, lines...))
}

// edit returns the change that puts lines into a section of a file.
func (p *planner) edit(path, section string, lines ...string) Change {
	return p.editBy(keyOf, path, section, lines)
}

func (p *planner) editBy(keyOf keyReader, path, section string, lines []string) Change {
	mark, old := p.readText(path)
	c := Change{Kind: textLines, Path: path, mode: p.fileMode()}
	var settings []setting
	for _, line := range lines {
		key, _ := keyOf(line)
		settings = append(settings, setting{key, line})
		if strings.ContainsAny(line, "\r\n") {
			p.fail(fmt.Errorf("%q cannot stand on one line: give the node a --data folder with a plainer name", line))
		}
	}
	var edited text
	edited, c.Removed, c.Added = split(old).setBy(keyOf, section, settings)
	c.content = append([]byte(mark), edited.bytes()...)
	c.Note = p.noteOnRemoved(c.Removed)
	return c
}

// noteOnRemoved offers to keep a proxy that some lines name.
func (p *planner) noteOnRemoved(removed []string) string {
	for _, key := range []string{"proxy", "https-proxy", "http-proxy", "http.proxy"} {
		for _, proxy := range clients.ValuesIn([]byte(strings.Join(removed, "\n")), key) {
			offer := OfferParent(p.Proxy, proxy)
			if offer != "" {
				return offer
			}
		}
	}
	if slices.ContainsFunc(removed, func(line string) bool { return strings.Contains(line, "network.proxy.") }) {
		return "If it needs an earlier proxy, give that to `dcc up` as --parent."
	}
	return ""
}

// OfferParent returns the words that say how to keep using an earlier proxy, or "" if the value names none but the node.
func OfferParent(node clients.Proxy, earlier string) string {
	if !strings.ContainsAny(earlier, ":.") || node.IsAt(earlier) {
		return ""
	}
	if !strings.Contains(earlier, "://") {
		earlier = "http://" + earlier
	}
	return "The node takes the place of the proxy " + earlier + ". To keep using that, start the node with `--parent " + earlier + "`."
}

// setYAML is set for the top level of a YAML file.
func (p *planner) setYAML(path string, lines ...string) {
	p.write(p.editYAML(path, lines...))
}

func (p *planner) editYAML(path string, lines ...string) Change {
	_, old := p.readText(path)
	content := slices.DeleteFunc(split(old), func(line string) bool { return isBlankOrComment(line) || bare(line) == "---" })
	isUnusual := len(content) > 0 && strings.ContainsAny(content[0][:1], "{[ \t")
	c := p.editBy(yamlKeyOf, path, "", lines)
	// A value that goes on below would be left behind.
	for i := 1; i < len(content); i++ {
		isUnusual = isUnusual || slices.Contains(c.Removed, bare(content[i-1])) && strings.HasPrefix(content[i], " ")
	}
	if isUnusual || slices.ContainsFunc(content, func(line string) bool { return bare(line) == "..." }) {
		p.fail(fmt.Errorf("%s is laid out in a way that dcc cannot edit: write each setting as `key: value` at the start of a line", path))
	}
	return c
}

// readTOML decodes a file, if it exists.
func readTOML[T any](p *planner, path string) (decoded T) {
	_, content := p.readText(path)
	err := toml.Unmarshal(content, &decoded)
	if err != nil {
		p.fail(fmt.Errorf("%s cannot be read (%w): mend it", path, err))
	}
	return decoded
}

// writeTOML adds a change, if the file would still be valid. Lines are edited so that the user's comments stay.
func (p *planner) writeTOML(c Change) {
	err := toml.Unmarshal(bytes.TrimPrefix(c.content, []byte(byteOrderMark)), new(map[string]any))
	if err != nil {
		p.fail(fmt.Errorf("%s is laid out in a way that dcc cannot edit (%w): give each table a head and each setting a line of its own", c.Path, err))
	}
	p.write(c)
}

// valueIn returns a key's last value in a file, or "".
func (p *planner) valueIn(path, key string) string {
	values := clients.ValuesIn(p.read(path), key)
	if len(values) == 0 {
		return ""
	}
	return values[len(values)-1]
}

// bundleKeeping returns the node's bundle, or a copy that also has the roots which a program had. Tunnelled hosts may need those.
func (p *planner) bundleKeeping(own ...[]byte) string {
	merged, isLarger := clients.WithRoots(p.read(p.Proxy.Bundle), own...)
	if !isLarger {
		return p.Proxy.Bundle
	}
	path := filepath.Join(p.Config, "dcc", p.tool+"-bundle.pem")
	p.write(Change{Kind: ownFile, Path: path, Note: "A copy of " + p.Proxy.Bundle + ", with the roots that it had before.", content: merged, mode: 0o600})
	return path
}

// copyBundle is for a program that fetches as a user of its own, who cannot read the node's folder. It keeps the roots in own.
func (p *planner) copyBundle(path, own string) {
	merged, isLarger := clients.WithRoots(p.read(p.Proxy.Bundle), p.readNamed(own))
	note := "A copy of " + p.Proxy.Bundle
	if isLarger {
		note += ", with the roots in " + own
	}
	p.write(Change{Kind: ownFile, Path: path, Note: note + ".", content: merged, mode: 0o644})
}

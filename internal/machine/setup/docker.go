package setup

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const (
	dockerSnapSettings = "/var/snap/docker/current/config/daemon.json"
	mirrorsKey         = `"registry-mirrors"`
)

var mirrorFlag = regexp.MustCompile(`(?m)^[^#\n]*--registry-mirror`)

// dockerStartFiles may give dockerd its flags.
var dockerStartFiles = []string{
	"etc/systemd/system/docker.service", "etc/systemd/system/docker.service.d/*.conf",
	"lib/systemd/system/docker.service", "lib/systemd/system/docker.service.d/*.conf",
	"usr/lib/systemd/system/docker.service", "usr/lib/systemd/system/docker.service.d/*.conf",
	"etc/default/docker", "etc/sysconfig/docker", "etc/sysconfig/docker-network", "etc/conf.d/docker",
}

// docker takes a mirror only for Docker Hub. It goes on to the next mirror, and then to Docker Hub, if one fails.
func (p *planner) docker() {
	for _, pattern := range dockerStartFiles {
		paths, _ := filepath.Glob(filepath.Join(literal(p.system("/")), pattern))
		for _, path := range paths {
			if mirrorFlag.Match(p.view().Read(path)) {
				p.fail(fmt.Errorf("%s has --registry-mirror, and dockerd refuses to start with that in daemon.json too: add --registry-mirror %s there", path, p.Proxy.URL()))
			}
		}
	}
	if exists(p.system(dockerSnapSettings)) {
		p.addDockerMirror(p.system(dockerSnapSettings), "sudo snap restart docker")
	} else {
		p.addDockerMirror(p.system("etc/docker/daemon.json"), "sudo systemctl reload docker")
	}
}

func (p *planner) addDockerMirror(path, reload string) {
	mark, old := p.readText(path)
	old, removed := p.withoutEarlierMirrors(path, old)
	edited, added, err := addMirror(old, p.Proxy.URL())
	if err != nil {
		p.fail(fmt.Errorf("%s is not valid (%w): mend it", path, err))
	}
	note := "dockerd takes this up, and later its undoing, after `" + reload + "`."
	p.write(Change{Kind: mirrorList, Path: path, Removed: removed, Added: []string{added}, Note: note, content: append([]byte(mark), edited...), mode: 0o644})
}

// withoutEarlierMirrors takes out the mirrors that were added for the node's earlier addresses.
func (p *planner) withoutEarlierMirrors(path string, file []byte) (edited []byte, removed []string) {
	for _, added := range p.addedEarlier(mirrorList, path) {
		// addMirror reports a damaged file.
		without, err := removeMirror(file, added)
		if err == nil && mirrorIn(added) != p.Proxy.URL() && !bytes.Equal(without, file) {
			file, removed = without, append(removed, added)
		}
	}
	return file, removed
}

// mirrorIn returns the URL in the text that addMirror added.
func mirrorIn(added string) string {
	return strings.Trim(strings.TrimPrefix(added, mirrorsKey+": "), `["]`)
}

// A span is the place of a member or an element in JSON text.
type span struct {
	key string
	// start is that of a member's key, and value that of its value.
	start, value, end int
}

// spansIn returns where the object or array at an offset opens, and the places of its parts.
func spansIn(file []byte, offset int, opening json.Delim) (inside int, parts []span, err error) {
	decoder := json.NewDecoder(bytes.NewReader(file[offset:]))
	position := func() int { return offset + int(decoder.InputOffset()) }
	token, err := decoder.Token()
	if err != nil || token != opening {
		return 0, nil, errors.Join(err, fmt.Errorf("%v is expected at byte %d", opening, offset))
	}
	inside = position()
	for decoder.More() {
		part := span{start: len(file) - len(bytes.TrimLeft(file[position():], ", \t\r\n"))}
		if opening == '{' {
			token, err = decoder.Token()
			part.key = strconv.Quote(fmt.Sprint(token))
		}
		var value json.RawMessage
		err = errors.Join(err, decoder.Decode(&value))
		if err != nil {
			return 0, nil, err
		}
		part.end = position()
		part.value = part.end - len(value)
		parts = append(parts, part)
	}
	return inside, parts, nil
}

// daemonSettings is daemon.json, as text with the places of its mirrors.
type daemonSettings struct {
	file               jsonText
	inside, insideList int
	members, mirrors   []span
	// list is the index of the member that has the mirrors, or -1.
	list int
}

func parseDaemonSettings(file []byte) (d daemonSettings, err error) {
	err = json.Unmarshal(file, new(json.RawMessage))
	if err != nil {
		return d, err
	}
	d = daemonSettings{file: file, list: -1}
	d.inside, d.members, err = spansIn(file, 0, '{')
	for i, member := range d.members {
		if member.key == mirrorsKey {
			d.list = i
		}
	}
	if err == nil && d.list >= 0 {
		d.insideList, d.mirrors, err = spansIn(file, d.members[d.list].value, '[')
	}
	return d, err
}

func (d daemonSettings) indexOf(url string) int {
	return slices.IndexFunc(d.mirrors, func(s span) bool {
		var mirror string
		err := json.Unmarshal(d.file[s.value:s.end], &mirror)
		return err == nil && strings.TrimSuffix(mirror, "/") == url
	})
}

// addMirror puts a mirror before any others. It returns the text that it added.
func addMirror(file []byte, url string) (edited []byte, added string, err error) {
	member := mirrorsKey + ": [" + strconv.Quote(url) + "]"
	if len(bytes.TrimSpace(file)) == 0 {
		return []byte("{\n  " + member + "\n}\n"), member, nil
	}
	d, err := parseDaemonSettings(file)
	switch {
	case err != nil || d.indexOf(url) >= 0:
		return file, "", err
	case d.list < 0:
		return d.file.insertFirst(d.inside, d.members, member), member, nil
	}
	return d.file.insertFirst(d.insideList, d.mirrors, strconv.Quote(url)), strconv.Quote(url), nil
}

// removeMirror is addMirror's opposite, for a file that has changed since.
func removeMirror(file []byte, added string) ([]byte, error) {
	isMember := strings.HasPrefix(added, mirrorsKey)
	d, err := parseDaemonSettings(bytes.TrimPrefix(file, []byte(byteOrderMark)))
	if err != nil {
		return nil, err
	}
	index := d.indexOf(mirrorIn(added))
	switch {
	case index < 0:
		return file, nil
	case isMember && len(d.mirrors) == 1:
		return d.file.remove(d.members, d.list), nil
	}
	return d.file.remove(d.mirrors, index), nil
}

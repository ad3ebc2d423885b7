package setup

import (
	"bytes"
	"cmp"
	"path/filepath"
	"slices"
	"strings"
)

const containerdHostsFolder = "/etc/containerd/certs.d"

// containerdSettings is what dcc reads of config.toml.
type containerdSettings struct {
	Version         int
	DisabledPlugins []string `toml:"disabled_plugins"`
	Imports         []string
	Plugins         map[string]struct{ Registry containerdRegistries }
}

type containerdRegistries struct {
	ConfigPath string `toml:"config_path"`
	Mirrors    map[string]struct{}
	Configs    map[string]struct{ TLS *struct{} }
}

// isOldStyle is true of settings that containerd refuses beside a folder of hosts.
func (r containerdRegistries) isOldStyle() bool {
	for _, config := range r.Configs {
		if config.TLS != nil {
			return true
		}
	}
	return len(r.Mirrors) > 0
}

// containerd tries a registry's hosts in order, and then the registry.
func (p *planner) containerd() {
	folder := p.containerdFolder()
	for _, registry := range p.Registries {
		p.addContainerdMirror(folder, registry)
	}
}

// containerdFolder returns the folder of hosts, and has the plugin that Kubernetes uses read it. nerdctl does so by itself.
func (p *planner) containerdFolder() string {
	path, usual := p.system("etc/containerd/config.toml"), p.system(containerdHostsFolder)
	settings := readTOML[containerdSettings](p, path)
	isOldStyle := false
	for _, file := range append(p.containerdImports(path, settings.Imports), settings) {
		for _, plugin := range file.Plugins {
			own, _, _ := strings.Cut(plugin.Registry.ConfigPath, ":")
			if own != "" {
				return p.system(own)
			}
			isOldStyle = isOldStyle || plugin.Registry.isOldStyle()
		}
	}
	line := "config_path = " + quoted(containerdHostsFolder)
	var c Change
	switch {
	case slices.Contains(settings.DisabledPlugins, "cri") || slices.Contains(settings.DisabledPlugins, "io.containerd.grpc.v1.cri"):
		return usual
	case isOldStyle:
		p.leaveOut("%s has mirrors or TLS settings in the old form, so Kubernetes will not use the cache: move them to %s", path, usual)
		return usual
	case !exists(path):
		content := ownHeading + "version = 2\n\n[plugins.\"io.containerd.grpc.v1.cri\".registry]\n" + line + "\n"
		c = Change{Kind: textLines, Path: path, Added: []string{line}, content: []byte(content)}
	case settings.Version >= 3:
		c = p.edit(path, `[plugins."io.containerd.cri.v1.images".registry]`, line)
	case settings.Version == 2:
		c = p.edit(path, `[plugins."io.containerd.grpc.v1.cri".registry]`, line)
	default:
		c = p.edit(path, `[plugins.cri.registry]`, line)
	}
	c.Note, c.mode = "containerd takes this up after `sudo systemctl restart containerd`.", 0o644
	p.writeTOML(c)
	return usual
}

func (p *planner) containerdImports(path string, patterns []string) (imported []containerdSettings) {
	for _, pattern := range patterns {
		folder := filepath.Dir(path)
		if filepath.IsAbs(pattern) {
			folder = p.system("/")
		}
		paths, _ := filepath.Glob(filepath.Join(literal(folder), pattern))
		for _, other := range paths {
			imported = append(imported, readTOML[containerdSettings](p, other))
		}
	}
	return imported
}

func (p *planner) addContainerdMirror(folder, registry string) {
	path := filepath.Join(folder, registry, "hosts.toml")
	table := []string{`[host.` + quoted(p.Proxy.URL()) + `]`, `  capabilities = ["pull", "resolve"]`}
	mark, old := p.readText(path)
	isOnlyDCCs := bytes.HasPrefix(old, []byte(ownHeading)) && len(split(old)) == 1+len(table)
	if exists(path) && !isOnlyDCCs {
		c, lines := Change{Kind: tomlTable, Path: path, Added: table, mode: 0o644}, split(old)
		// The node may have had other addresses.
		for _, head := range p.addedEarlier(tomlTable, path) {
			without := lines.withoutTable(head)
			if head != table[0] && len(without) < len(lines) {
				lines, c.Removed = without, append(c.Removed, head)
			}
		}
		c.content = append([]byte(mark), lines.withFirstTable(table).bytes()...)
		p.writeTOML(c)
		return
	}
	// A new file would hide the certificates beside it, or the settings for all registries.
	certificates, _ := filepath.Glob(filepath.Join(literal(folder), literal(registry), "*.c[er]*"))
	fallback := filepath.Join(folder, "_default", "hosts.toml")
	if !exists(path) && (len(certificates) > 0 || exists(fallback)) {
		p.leaveOut("%s would hide %s: write it with those settings, and run this again", path, cmp.Or(append(certificates, fallback)...))
		return
	}
	p.write(Change{Kind: tomlTable, Path: path, Added: table, content: []byte(ownHeading + strings.Join(table, "\n") + "\n"), mode: 0o644})
}

func isTableHead(line string) bool {
	_, section := keyOf(line)
	return section != ""
}

// withFirstTable puts a table before the others and their comments, unless it is there.
func (t text) withFirstTable(table []string) text {
	if slices.ContainsFunc(t, func(line string) bool { return same(line, table[0]) }) {
		return t
	}
	at := slices.IndexFunc(t, isTableHead)
	if at < 0 {
		return t.insert(len(t), table...)
	}
	for at > 0 && strings.HasPrefix(strings.TrimSpace(t[at-1]), "#") {
		at--
	}
	return t.insert(at, table...)
}

// withoutTable takes out a table's head and settings. The comments that follow it stay.
func (t text) withoutTable(head string) text {
	var kept text
	isInside := false
	for _, line := range t {
		if isTableHead(line) {
			isInside = same(line, head)
		}
		if !isInside || isBlankOrComment(line) {
			kept = append(kept, line)
		}
	}
	return kept
}

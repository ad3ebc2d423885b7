package setup

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const podmanFileName = "50-dcc.conf"

// podmanSettings is what dcc reads of a registries.conf, in its present form and in its first.
type podmanSettings struct {
	Registry   []struct{ Prefix, Location string }
	Registries struct {
		Insecure, Block struct{ Registries []string }
	}
}

// podman, skopeo and buildah read the same files. They go on to the registry if a mirror fails.
func (p *planner) podman() {
	folder := filepath.Join(p.Home, ".config", "containers")
	p.addPodmanMirrors(folder, 0o600, folder, p.system("etc/containers"))
}

func (p *planner) systemPodman() {
	folder := p.system("etc/containers")
	p.addPodmanMirrors(folder, 0o644, folder)
}

// addPodmanMirrors leaves out the registries that the files in some folders have entries for, because a later entry replaces
// an earlier one whole.
func (p *planner) addPodmanMirrors(folder string, mode os.FileMode, others ...string) {
	taken := p.podmanPrefixes(others)
	content, leftOut := ownHeading, []string{}
	for _, registry := range p.Registries {
		// The name of an image cannot have a colon here.
		mirror := p.Proxy.Addr + "/" + strings.ReplaceAll(registry, ":", "_")
		isTaken := slices.ContainsFunc(taken, func(prefix string) bool {
			return prefix == registry || strings.HasPrefix(prefix, "*.") && strings.HasSuffix(registry, prefix[1:])
		})
		if isTaken {
			leftOut = append(leftOut, registry)
			continue
		}
		content += fmt.Sprintf("[[registry]]\nlocation = %q\n[[registry.mirror]]\nlocation = %q\ninsecure = true\n", registry, mirror)
	}
	p.own(filepath.Join(folder, "registries.conf.d", podmanFileName), mode, content)
	if len(leftOut) > 0 {
		p.note(fmt.Sprintf("Your own entries for %s stay as they are. For those to use the cache, give each a mirror like these.", strings.Join(leftOut, ", ")))
	}
}

func (p *planner) podmanPrefixes(folders []string) (prefixes []string) {
	for _, folder := range folders {
		paths, _ := filepath.Glob(filepath.Join(literal(folder), "registries.conf.d", "*.conf"))
		for _, path := range append(paths, filepath.Join(folder, "registries.conf")) {
			if filepath.Base(path) == podmanFileName {
				continue
			}
			settings := readTOML[podmanSettings](p, path)
			for _, entry := range settings.Registry {
				prefixes = append(prefixes, cmp.Or(entry.Prefix, entry.Location))
			}
			prefixes = slices.Concat(prefixes, settings.Registries.Insecure.Registries, settings.Registries.Block.Registries)
		}
	}
	return prefixes
}

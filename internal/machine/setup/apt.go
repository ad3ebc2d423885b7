package setup

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// aptDetector is run by apt with each URL. apt itself obeys no_proxy, and a proxy that is set for one host and scheme.
// It forgets only that HTTPS inherits a host's setting for HTTP. An earlier proxy is looked up anew each time, so that
// its password stays where it is.
const aptDetector = `#!/bin/bash
# Tells apt to use dcc while it answers, and otherwise to do as it did before. Written by dcc setup.
setting() { apt-config dump --no-empty --format '%%f %%v%%n' "$1" | sed -n "s/^$1 //Ip"; }
scheme=http
[[ $1 != https:* ]] || scheme=https
host=${1#*://}
host=${host%%%%/*}
host=${host##*@}
localhost='^((.*\.)?localhost\.?|127(\.[0-9]+){3}|0\.0\.0\.0|\[::1\])(:[0-9]+)?$'
earlier_detector=%s
if [[ ${host,,} =~ $localhost ]]; then
  echo DIRECT
elif for_host=$(apt-config dump --format %%v "Acquire::http::Proxy::${host%%:*}") && [ -n "$for_host" ]; then
  echo "$for_host"
elif %s; then
  echo %s
elif [ -x "$earlier_detector" ]; then
  exec "$earlier_detector" "$@"
else
  variable=${scheme}_proxy
  for proxy in "$(setting "Acquire::$scheme::Proxy")" "$(setting Acquire::http::Proxy)" "${!variable}" DIRECT; do
    [ -z "$proxy" ] || [ "${proxy%%/}" = %[3]s ] || break
  done
  echo "$proxy"
fi
`

const aptSettingsName = "90dcc"

func (p *planner) apt() {
	detector, bundle := p.system("etc/apt/dcc-proxy"), p.system("etc/apt/dcc-bundle.pem")
	earlierFiles, laterFiles := p.ownAptFiles()
	own, later := p.aptSettingsIn(slices.Concat(earlierFiles, laterFiles)), p.aptSettingsIn(laterFiles)
	for _, name := range []string{"Acquire::https::CaInfo", "Acquire::http::Proxy-Auto-Detect"} {
		if later[strings.ToLower(name)] != "" {
			p.fail(fmt.Errorf("a file of yours would override dcc's %s: move that setting to a file in apt.conf.d whose name sorts before %s", name, aptSettingsName))
		}
	}
	earlierDetector := cmp.Or(own["acquire::http::proxy-auto-detect"], own["acquire::http::proxyautodetect"])
	p.own(detector, 0o755, fmt.Sprintf(aptDetector, shellQuoted(earlierDetector), p.nodeAnswers(), shellQuoted(p.Proxy.URL())))
	p.copyBundle(bundle, own["acquire::https::cainfo"])
	p.own(p.system("etc/apt/apt.conf.d/"+aptSettingsName), 0o644, fmt.Sprintf(
		"Acquire::http::Proxy-Auto-Detect %[1]q;\nAcquire::https::Proxy-Auto-Detect %[1]q;\nAcquire::https::CaInfo %[2]q;\n", p.named(detector), p.named(bundle)))

	offer := cmp.Or(OfferParent(p.Proxy, own["acquire::http::proxy"]), OfferParent(p.Proxy, own["acquire::https::proxy"]))
	if offer == "" && earlierDetector != "" {
		offer = "The node takes the place of the proxy that " + earlierDetector + " finds. To keep using that, give it to `dcc up` as --parent."
	}
	if offer != "" {
		p.note(offer + " apt falls back to it while the node is stopped.")
	}
}

// aptFileName matches the files in apt.conf.d that apt reads.
var aptFileName = regexp.MustCompile(`^([\w-]+|[\w.-]+\.conf)$`)

// ownAptFiles returns those that apt reads before dcc's, and those that it reads after.
func (p *planner) ownAptFiles() (earlier, later []string) {
	folder := p.system("etc/apt/apt.conf.d")
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		switch name := entry.Name(); {
		case name == aptSettingsName || !aptFileName.MatchString(name):
		case name < aptSettingsName:
			earlier = append(earlier, filepath.Join(folder, name))
		default:
			later = append(later, filepath.Join(folder, name))
		}
	}
	return earlier, append(later, p.system("etc/apt/apt.conf"))
}

// aptSettingsIn has apt read some files, and returns the settings under Acquire by their names in lower case.
func (p *planner) aptSettingsIn(paths []string) map[string]string {
	var includes strings.Builder
	for _, path := range paths {
		if p.view().Read(path) != nil {
			fmt.Fprintf(&includes, "#include %s;\n", strconv.Quote(path))
		}
	}
	includes.WriteString(`Dir::Etc::parts "/dev/null"; Dir::Etc::main "/dev/null";` + "\n")
	output, _ := withTemporaryFile(includes.String(), func(path string) ([]byte, error) {
		command := exec.CommandContext(p.ctx, "apt-config", "dump", "--no-empty", "--format", "%f %v%n", "Acquire")
		command.Env = append(os.Environ(), "APT_CONFIG="+path)
		return command.Output()
	})
	settings := map[string]string{}
	for _, line := range split(output) {
		name, value, _ := strings.Cut(bare(line), " ")
		settings[strings.ToLower(name)] = value
	}
	return settings
}

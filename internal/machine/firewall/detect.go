package firewall

import (
	"context"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"regexp"
	"runtime"
	"strings"
	"time"
)

// socketFilter is the command of the macOS firewall.
const socketFilter = "/usr/libexec/ApplicationFirewall/socketfilterfw"

// A machine is what Detect may look at.
type machine struct {
	system string
	files  fs.FS
	// run returns a program's output.
	run func(name string, args ...string) (string, error)
	// has reports whether a program is installed.
	has     func(name string) bool
	program string
}

// Detect returns this machine's firewall. It works without root, but is more exact with it.
func Detect(ctx context.Context) Firewall {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	program, _ := os.Executable()
	return machine{
		system: runtime.GOOS, files: os.DirFS("/"), program: program,
		has: func(name string) bool { return find(name) != "" },
		run: func(name string, args ...string) (string, error) {
			out, err := exec.CommandContext(ctx, find(name), args...).Output() //nolint:gosec // the names and arguments are constants of this file
			return string(out), err
		},
	}.detect()
}

// find also looks where root's programs are, which an ordinary user's PATH may lack.
func find(name string) string {
	for _, candidate := range []string{name, path.Join("/usr/sbin", name), path.Join("/sbin", name)} {
		if found, err := exec.LookPath(candidate); err == nil {
			return found
		}
	}
	return ""
}

func (m machine) detect() Firewall {
	switch m.system {
	case "windows":
		return Firewall{Kind: Windows}
	case "darwin":
		state, _ := m.run(socketFilter, "--getglobalstate")
		if strings.Contains(state, "disabled") {
			return Firewall{}
		}
		return Firewall{Kind: MacOS, program: m.program}
	}
	if found, readable := m.fromRules(); readable {
		return found
	}
	return m.fromFiles()
}

// fromRules reads the kernel's rules, which takes root.
func (m machine) fromRules() (found Firewall, readable bool) {
	listing, nftErr := m.run("nft", "--json", "--terse", "list", "ruleset")
	if nftErr == nil {
		found, nftErr = parseRuleset([]byte(listing))
	}
	if found.Kind != None {
		return found, true
	}
	// nft does not show the rules of the older iptables.
	rules, err := m.run("iptables", "-S")
	switch {
	case strings.Contains(rules, "-j ufw-before-input") && dropsPackets.MatchString(rules):
		return Firewall{Kind: UFW}, true
	case strings.Contains(rules, "INPUT_ZONES"):
		return Firewall{Kind: Firewalld}, true
	case dropsPackets.MatchString(rules):
		return Firewall{Kind: IPTables}, true
	}
	return Firewall{}, nftErr == nil || err == nil && !m.firewalldRuns()
}

var (
	dropsPackets = regexp.MustCompile(`(?m)^-[AP] (INPUT|OUTPUT) .*(DROP|REJECT)`)
	ufwEnabled   = regexp.MustCompile(`(?m)^ENABLED=["']?yes`)
)

// fromFiles goes by what any user can see.
func (m machine) fromFiles() Firewall {
	settings, _ := fs.ReadFile(m.files, "etc/ufw/ufw.conf")
	switch {
	case m.firewalldRuns():
		return Firewall{Kind: Firewalld}
	case ufwEnabled.Match(settings):
		return Firewall{Kind: UFW}
	case m.isActive("nftables"):
		return Firewall{Kind: NFTables, Guessed: true}
	case m.isActive("iptables") || m.isActive("netfilter-persistent"):
		return Firewall{Kind: IPTables}
	case m.has("nft"):
		return Firewall{Kind: NFTables, Guessed: true}
	case m.has("iptables"):
		return Firewall{Kind: IPTables, Guessed: true}
	}
	return Firewall{}
}

func (m machine) firewalldRuns() bool {
	if m.isActive("firewalld") {
		return true
	}
	_, err := m.run("firewall-cmd", "--state")
	return err == nil
}

func (m machine) isActive(service string) bool {
	_, err := m.run("systemctl", "is-active", "--quiet", service)
	return err == nil
}

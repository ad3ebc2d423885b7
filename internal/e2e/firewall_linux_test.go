package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/machine/doctor"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var allFirewalls = flag.Bool("all-firewalls", false, "try every combination of blocked ways, with each kind of rule")

// The ways that a firewall can block, as doctor names them.
const (
	inTCP  = "inbound TCP"
	inUDP  = "inbound UDP"
	outTCP = "outbound TCP"
	outUDP = "outbound UDP"
)

// A firewallCase is the rules on the last machine of a room.
type firewallCase struct {
	machines int
	// action is drop, reject, or reset, which rejects TCP with a reset.
	action string
	// stateful lets replies and loopback through first, as ufw and firewalld do.
	stateful bool
	ways     []string
}

func (c firewallCase) name() string {
	name := fmt.Sprintf("%d-%s-%s", c.machines, c.action, strings.Join(c.ways, "-"))
	if c.stateful {
		name += "-stateful"
	}
	return strings.ReplaceAll(name, " ", "_")
}

func (c firewallCase) rules() string {
	rules := "table inet wall {\n"
	for hook, direction := range map[string]string{"input": "inbound ", "output": "outbound "} {
		rules += fmt.Sprintf("chain on_%[1]s { type filter hook %[1]s priority 0\n", hook)
		if c.stateful {
			rules += fmt.Sprintf("ct state established,related accept\n%cif lo accept\n", hook[0])
		}
		for _, way := range c.ways {
			protocol, fits := strings.CutPrefix(way, direction)
			action := strings.Replace(c.action, "reset", map[string]string{"TCP": "reject with tcp reset", "UDP": "reject"}[protocol], 1)
			if fits {
				rules += fmt.Sprintf("%s dport 7951 %s\n", strings.ToLower(protocol), action)
			}
		}
		rules += "}\n"
	}
	return rules + "}\n"
}

func (c firewallCase) blocks(ways ...string) bool {
	return !slices.ContainsFunc(ways, func(way string) bool { return !slices.Contains(c.ways, way) })
}

// isMute reports whether the machine and the others can tell each other nothing, unless gossip has left a way open.
func (c firewallCase) isMute() bool {
	return c.blocks(outTCP, outUDP) || !c.stateful && c.blocks(outTCP, inTCP, inUDP)
}

func firewallCases() []firewallCase {
	if !*allFirewalls && os.Getenv("DCC_TEST_ISOLATED") == "" {
		return []firewallCase{
			{3, "drop", true, []string{inTCP, inUDP}},
			{2, "reset", true, []string{inUDP, outTCP}},
			{2, "drop", false, []string{inTCP, outUDP}},
		}
	}
	var cases []firewallCase
	for set := 1; set < 16; set++ {
		var ways []string
		for bit, way := range []string{inTCP, inUDP, outTCP, outUDP} {
			if set&(1<<bit) != 0 {
				ways = append(ways, way)
			}
		}
		cases = append(cases,
			firewallCase{3, "drop", true, ways}, firewallCase{2, "reset", true, ways},
			firewallCase{2, "drop", false, ways}, firewallCase{3, "reject", false, ways})
	}
	return cases
}

func (m *machine) examine() (report doctor.Report, exitCode int) {
	m.t.Helper()
	cmd := m.command("doctor", "--json")
	out, _ := cmd.Output()
	Check(json.Unmarshal(out, &report))
	return report, cmd.ProcessState.ExitCode()
}

func (m *machine) shell(script string) {
	m.t.Helper()
	output(m.t, command(m.t, m.prefix[0], append(slices.Clone(m.prefix[1:]), "sh", "-ec", script)...))
}

// invitedRoom starts machines that have joined the first by an invite.
func invitedRoom(t *testing.T, size int) (machines []*machine) {
	prepareNamespaces(t)
	shell(t, "ip link add lan type bridge; ip link set lan up")
	var join []string
	for i := 1; i <= size; i++ {
		m := newMachine(t, i, "lan")
		m.start(append([]string{"--name", fmt.Sprint("m", i), "--peer-listen", fmt.Sprintf("10.77.0.%d:7951", i)}, join...)...)
		machines = append(machines, m)
		if i == 1 {
			join = []string{"--join", m.run("invite")}
		}
	}
	for _, m := range machines {
		m.sees(size, size)
	}
	return machines
}

var ownFirewall = regexp.MustCompile(`^This machine's firewall \((?:nf|ip)tables\) blocks (\w+ \w+) \w+ port 7951`)

// blockedWays returns the ways that a report blames on the machine's own firewall, and the commands that it gives for them.
func blockedWays(report doctor.Report) (ways, commands []string) {
	for _, f := range report {
		if match := ownFirewall.FindStringSubmatch(f.Text); match != nil && f.Verdict == doctor.Problem {
			_, command, _ := strings.Cut(f.Remedy, "Open it with: ")
			ways = append(ways, match[1])
			commands = append(commands, strings.ReplaceAll(command, "sudo ", ""))
		}
	}
	return ways, commands
}

func TestDoctorNamesWhatAFirewallBlocks(t *testing.T) {
	t.Parallel()
	for _, c := range firewallCases() {
		t.Run(c.name(), func(t *testing.T) {
			t.Parallel()
			if isolated(t) {
				tryFirewall(t, c)
			}
		})
	}
}

func tryFirewall(t *testing.T, c firewallCase) {
	machines := invitedRoom(t, c.machines)
	healthy, affected := machines[0], machines[c.machines-1]
	affected.shell("nft '" + c.rules() + "'")

	report, exitCode := affected.examine()
	named, commands := blockedWays(report)
	if exitCode != 1 || len(named) == 0 || !c.blocks(named...) || !c.isMute() && len(named) != len(c.ways) || strings.Contains(fmt.Sprint(report), "recover") {
		t.Errorf("the affected machine exits with %d, and says %q", exitCode, report)
	}
	other, otherExitCode := healthy.examine()
	blame := slices.DeleteFunc(slices.Clone(other), func(f doctor.Finding) bool {
		return f.Check != "peers" || !strings.Contains(f.Text, fmt.Sprint("m", c.machines))
	})
	if otherExitCode != 0 || len(blame) == 0 {
		t.Errorf("the healthy machine exits with %d, and says %q", otherExitCode, other)
	}
	for _, way := range c.ways {
		if !c.isMute() && !c.blocks(inTCP, inUDP) && !strings.Contains(fmt.Sprint(blame), way) {
			t.Errorf("the healthy machine does not name %s: %q", way, blame)
		}
	}
	t.Logf("result of %s: the affected machine exits with %d for %q, and the healthy one with %d for %q", c.name(), exitCode, named, otherExitCode, blame)

	// The commands mend it. Those for a machine that could not be called back lead to the rest.
	affected.shell(strings.Join(commands, "\n"))
	if len(named) < len(c.ways) {
		report, _ = affected.examine()
		_, commands = blockedWays(report)
		affected.shell(strings.Join(commands, "\n"))
	}
	if report, exitCode := affected.examine(); exitCode != 0 {
		t.Errorf("after doctor's commands, it says %q", report)
	}
}

func TestJoinWarnsOfAFirewallAndRecoverRefuses(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	machines := invitedRoom(t, 3)
	late := newMachine(t, 4, "lan")
	late.shell("nft '" + firewallCase{action: "drop", stateful: true, ways: []string{inTCP, inUDP}}.rules() + "'")
	log := filepath.Join(t.TempDir(), "log")
	plain := late.prefix
	late.prefix = append(slices.Clone(plain), "sh", "-c", `exec "$@" 2>"$0"`, log)
	late.start("--name", "m4", "--peer-listen", "10.77.0.4:7951", "--join", machines[0].run("invite"))
	late.prefix = plain
	Until(t, 2, func() int { return strings.Count(string(Must(os.ReadFile(log))), "blocks inbound") })
	has(t, string(Must(os.ReadFile(log))), `^Warning: .*\(nftables\) blocks inbound TCP on port 7951.*\n.*sudo nft insert rule inet wall on_input tcp dport 7951 accept$`)

	has(t, failure(late.process, "recover"), `has a quorum.*m1.*dcc doctor`)
	late.stop()
	has(t, failure(late.process, "recover"), `has a quorum.*m1.*dcc up`)
	late.shell("nft '" + firewallCase{action: "drop", ways: []string{outTCP}}.rules() + "'")
	has(t, failure(late.process, "recover"), `a firewall blocks TCP`)
	machines[1].run("invite") // It needs the quorum.
}

func TestMachinesThatAreOffAreNoFirewall(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	machines := invitedRoom(t, 3)
	machines[1].kill()
	machines[2].kill()
	shell(t, "ip link set lan3 down")
	machines[0].sees(3, 1)
	report := machines[0].run("doctor")
	has(t, report, `2 members are down: m2, m3`)
	if strings.Contains(report, "firewall") {
		t.Errorf("doctor says:\n%s", report)
	}
}

func TestDoctorNamesTheFirewallOfANodeThatIsAlone(t *testing.T) {
	t.Parallel()
	if !isolated(t) {
		return
	}
	first := invitedRoom(t, 1)[0]
	joiner := newMachine(t, 2, "lan")
	joiner.shell("nft '" + firewallCase{action: "reject", stateful: true, ways: []string{outTCP}}.rules() + "'")
	joiner.shell("nft add rule inet wall on_input udp dport 5353 drop")
	joiner.start("--peer-listen", "10.77.0.2:7951", "--join", first.run("invite"))
	report, _ := joiner.examine()
	named, commands := blockedWays(report)
	if !slices.Equal(named, []string{outTCP}) {
		t.Fatalf("doctor says %q", report)
	}
	joiner.shell(commands[0])
	joiner.sees(2, 2)
	has(t, joiner.run("doctor"), `^warning +mdns .*inbound mDNS.*\n.*on_input udp dport 5353 accept$`)
	if report := first.run("doctor"); strings.Contains(report, "mDNS") {
		t.Errorf("the other machine says:\n%s", report)
	}

	// Of two machines with one secret, the one that started later must call the other.
	secret, hosts := filepath.Join(t.TempDir(), "secret"), filepath.Join(t.TempDir(), "hosts")
	Check(os.WriteFile(hosts, []byte("10.77.0.4\n"), 0o600))
	Check(os.WriteFile(secret, []byte("a secret that the whole room knows\n"), 0o600))
	early, late := newMachine(t, 3, "lan"), newMachine(t, 4, "lan")
	early.shell("nft '" + firewallCase{action: "reject", stateful: true, ways: []string{inTCP}}.rules() + "'")
	early.start("--peer-listen", "10.77.0.3:7951", "--secret-file", secret, "--hosts", hosts)
	late.start("--peer-listen", "10.77.0.4:7951", "--secret-file", secret)
	Until(t, true, func() bool {
		report, exitCode := early.examine()
		return exitCode == 1 && strings.Contains(fmt.Sprint(report), "blocks inbound TCP")
	})
}

func TestDoctorsCommandsOpenIPTables(t *testing.T) {
	t.Parallel()
	need(t, "iptables")
	if !isolated(t) {
		return
	}
	affected := invitedRoom(t, 2)[1]
	affected.shell("iptables -A INPUT -i lo -j ACCEPT; iptables -A INPUT -m conntrack --ctstate ESTABLISHED -j ACCEPT; iptables -P INPUT DROP")
	affected.shell("iptables -A OUTPUT -p udp --dport 7951 -j REJECT")
	report, _ := affected.examine()
	named, commands := blockedWays(report)
	if !slices.Equal(named, []string{inTCP, inUDP, outUDP}) || !strings.HasPrefix(commands[0], "iptables -I INPUT") {
		t.Fatalf("doctor says %q", report)
	}
	affected.shell(strings.Join(commands, "\n"))
	if report, exitCode := affected.examine(); exitCode != 0 {
		t.Errorf("after doctor's commands, it says %q", report)
	}
}

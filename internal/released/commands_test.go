package released

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A help returns what a command prints for --help.
type help func(command []string) string

func helpOf(t *testing.T, program string) help {
	return func(command []string) string {
		return string(Must(run(t, ".", program, slices.Concat(command, []string{"--help"})...)))
	}
}

var (
	commandRow = regexp.MustCompile(`(?m)^  ([a-z][a-z-]*) +[A-Z]`)
	// A flag's argument follows it after one space, and its description after several.
	flagRow = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[a-z0-9-]+)( \S)?`)
)

// commandLine lists every command that the help leads to, with its flags, and whether each of those takes a value.
func commandLine(help help) set {
	found := set{}
	addCommand(found, help, nil)
	return found
}

func addCommand(found set, help help, command []string) {
	name := strings.Join(slices.Concat([]string{"dcc"}, command), " ")
	found[name] = true
	text := help(command)
	for _, row := range flagRow.FindAllStringSubmatch(text, -1) {
		short, long, value := row[1], row[2], ""
		if row[3] != "" {
			value = " VALUE"
		}
		found[name+" "+long+value] = true
		if short != "" {
			found[name+" "+short+value] = true
		}
	}
	for _, row := range commandRow.FindAllStringSubmatch(text, -1) {
		if row[1] != "dcc" { // which starts a line of usage
			addCommand(found, help, slices.Concat(command, row[1:2]))
		}
	}
}

func TestCommandsMayGrowButNotShrink(t *testing.T) {
	program := func(root, up string) set {
		return commandLine(func(command []string) string {
			switch strings.Join(command, " ") {
			case "":
				return root
			case "up":
				return up
			}
			return ""
		})
	}
	small := program("  up   Run\n", "      --name NAME   the name\n")
	large := program("  up   Run\n  ls   List\n", "      --name NAME   the name\n  -q, --quiet   say less\n")
	changed := program("  up   Run\n", "      --name   have a name\n")
	wantLost(t, small.without(large))
	wantLost(t, large.without(small), "dcc ls", "dcc up --quiet", "dcc up -q")
	wantLost(t, small.without(changed), "dcc up --name VALUE")
}

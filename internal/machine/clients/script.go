package clients

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/text/spelling"
)

// A syntax has a shell's form of each of a script's statements, and how it escapes text between single quotes.
type syntax struct {
	set, unset, copyUnless, putFirstOnPath string
	quote                                  *strings.Replacer
}

// Shells are the languages that scripts are written in.
var Shells = []string{"sh", "fish", "powershell"}

// syntaxes is in the order of Shells.
var syntaxes = []syntax{
	{
		set:            "export %s='%s'\n",
		unset:          "unset %s\n",
		copyUnless:     `[ "${%[2]s-}" = '%[3]s' ] || export %[1]s="${%[2]s-}"` + "\n",
		putFirstOnPath: `export PATH='%[1]s:'"${PATH#'%[1]s:'}"` + "\n",
		quote:          strings.NewReplacer(`'`, `'\''`),
	},
	{
		set:            "set -gx %s '%s';\n",
		unset:          "set -e %s;\n",
		copyUnless:     `test "$%[2]s" = '%[3]s'; or set -gx %[1]s "$%[2]s";` + "\n",
		putFirstOnPath: `test "$PATH[1]" = '%[1]s'; or set -gx PATH '%[1]s' $PATH;` + "\n",
		quote:          strings.NewReplacer(`\`, `\\`, `'`, `\'`),
	},
	{
		set:            "$env:%s = '%s'\n",
		unset:          "$env:%s = $null\n",
		copyUnless:     `if ("$env:%[2]s" -cne ('%[3]s')) { $env:%[1]s = $env:%[2]s }` + "\n",
		putFirstOnPath: `if (-not "$env:PATH".StartsWith(('%[1]s:'))) { $env:PATH = '%[1]s:' + $env:PATH }` + "\n",
		// PowerShell takes typographic quotes for quotes too. Invoke-Expression runs each line by itself, so no text may span two.
		quote: strings.NewReplacer(`'`, `''`, "‘", "‘‘", "’", "’’", "‚", "‚‚", "‛", "‛‛", "\n", "' + \"`n\" + '", "\r", "' + \"`r\" + '"),
	},
}

// A script is statements for one shell. Every value in it stays text.
type script struct {
	strings.Builder
	syntax syntax
}

func newScript(shell string) (*script, error) {
	shell = strings.ToLower(shell)
	switch shell {
	case "bash", "zsh", "dash", "ksh":
		shell = "sh"
	case "pwsh":
		shell = "powershell"
	}
	i := slices.Index(Shells, shell)
	if i < 0 {
		return nil, fmt.Errorf("the shell cannot be %q: %s", shell, spelling.Suggest(shell, Shells))
	}
	return &script{syntax: syntaxes[i]}, nil
}

func (s *script) set(name, value string) {
	fmt.Fprintf(&s.Builder, s.syntax.set, name, s.syntax.quote.Replace(value))
}

func (s *script) unset(name string) {
	fmt.Fprintf(&s.Builder, s.syntax.unset, name)
}

func (s *script) putFirstOnPath(folder string) {
	fmt.Fprintf(&s.Builder, s.syntax.putFirstOnPath, s.syntax.quote.Replace(folder))
}

// copyUnless gives one variable the value of another, unless that value is the exception.
// The exception is what the source holds after the script, so that running it again changes nothing.
func (s *script) copyUnless(target, source, exception string) {
	fmt.Fprintf(&s.Builder, s.syntax.copyUnless, target, source, s.syntax.quote.Replace(exception))
}

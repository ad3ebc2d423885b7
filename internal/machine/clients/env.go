package clients

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/text/spelling"
)

// A Variable is one of the environment.
type Variable struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Variables returns those that send programs through the proxy, and make them trust it.
func (p Proxy) Variables() (variables []Variable) {
	set := func(value string, names ...string) {
		for _, name := range names {
			variables = append(variables, Variable{name, value})
		}
	}
	set(p.URL(), "http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY")
	set(p.Bundle, "SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "PIP_CERT", "GIT_SSL_CAINFO", "CARGO_HTTP_CAINFO", "NODE_EXTRA_CA_CERTS")
	return variables
}

// A syntax is how a shell sets a variable to a literal text, and unsets it.
type syntax struct {
	set, unset string
	quote      *strings.Replacer
}

// Shells are the languages that Script writes.
var Shells = []string{"sh", "fish", "powershell"}

var syntaxes = []syntax{
	{"export %s='%s'\n", "unset %s\n", strings.NewReplacer(`'`, `'\''`)},
	{"set -gx %s '%s';\n", "set -e %s;\n", strings.NewReplacer(`\`, `\\`, `'`, `\'`)},
	// PowerShell takes typographic quotes for quotes too.
	{"$env:%s = '%s'\n", "$env:%s = $null\n", strings.NewReplacer(`'`, `''`, "‘", "‘‘", "’", "’’", "‚", "‚‚", "‛", "‛‛")},
}

// Script returns the lines that set the variables, or unset them.
func Script(shell string, variables []Variable, unset bool) (string, error) {
	switch shell = strings.ToLower(shell); shell {
	case "bash", "zsh", "dash", "ksh":
		shell = "sh"
	case "pwsh":
		shell = "powershell"
	}
	i := slices.Index(Shells, shell)
	if i < 0 {
		return "", fmt.Errorf("the shell cannot be %q: %s", shell, spelling.Suggest(shell, Shells))
	}
	var script strings.Builder
	for _, v := range variables {
		if unset {
			fmt.Fprintf(&script, syntaxes[i].unset, v.Name)
		} else {
			fmt.Fprintf(&script, syntaxes[i].set, v.Name, syntaxes[i].quote.Replace(v.Value))
		}
	}
	return script.String(), nil
}

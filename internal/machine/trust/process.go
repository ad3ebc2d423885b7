package trust

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/machine/clients"
)

// A process is a client on this machine. Nothing of it is kept or logged, but its executable's path.
type process struct {
	// folder is its own under /proc.
	folder      string
	executable  string
	args        []string
	environment []string
	view        clients.View
}

// readProcess returns nil for one that has ended, or that is another user's.
func readProcess(folder string) *process {
	executable, err := os.Readlink(filepath.Join(folder, "exe"))
	if err != nil {
		return nil
	}
	list := func(name string) []string {
		data, _ := os.ReadFile(filepath.Join(folder, name))
		return strings.Split(strings.TrimRight(string(data), "\x00"), "\x00")
	}
	p := &process{folder: folder, executable: strings.TrimSuffix(executable, " (deleted)"), args: list("cmdline"), environment: list("environ")}
	dir, _ := os.Readlink(filepath.Join(folder, "cwd"))
	p.view = clients.View{Env: p.lookUp, Root: filepath.Join(folder, "root"), Dir: dir}
	return p
}

func (p *process) lookUp(name string) (value string, isSet bool) {
	for _, entry := range p.environment {
		value, isSet = strings.CutPrefix(entry, name+"=")
		if isSet {
			return value, true
		}
	}
	return "", false
}

// option returns the value of the last option whose name matches, whether that follows "=" or is the next argument.
func (p *process) option(matches func(name string) bool) string {
	for i, arg := range slices.Backward(p.args) {
		equals := strings.LastIndexByte(arg, '=')
		if equals > 0 && matches(arg[:equals]) {
			return strings.Trim(arg[equals+1:], `"'`)
		}
		if strings.HasPrefix(arg, "-") && matches(arg) && i+1 < len(p.args) {
			return p.args[i+1]
		}
	}
	return ""
}

// withFile puts the file that one of some options names before a setting's usual files.
func (p *process) withFile(s clients.Setting, options ...string) clients.Setting {
	path := p.option(func(name string) bool { return slices.Contains(options, name) })
	if path != "" {
		s.Files = append([]string{path}, s.Files...)
	}
	return s
}

var interpreters = regexp.MustCompile(`^(python|pypy|ruby|node|perl|php)`)

// script returns what an interpreter runs, so that one script's refusal is not held against the others.
func (p *process) script() string {
	if !interpreters.MatchString(filepath.Base(p.executable)) {
		return ""
	}
	for _, arg := range p.args[1:] {
		if !strings.HasPrefix(arg, "-") {
			return arg
		}
	}
	// npm writes its title over its arguments.
	title, _, _ := strings.Cut(p.args[0], " ")
	return title
}

var tlsOption = regexp.MustCompile(`(?i)^-[^=]*(cert|ca-?(file|path|dir)|crl|pinned|ssl|tls|trust|insecure)|^-k$|^-K$|^--config$`)

// tlsOptions returns the arguments that may change which certificates a program accepts.
func (p *process) tlsOptions() []string {
	options := []string{p.option(rootsOption.MatchString)}
	for _, arg := range p.args {
		if tlsOption.MatchString(arg) {
			options = append(options, arg)
		}
	}
	return options
}

var tlsVariable = regexp.MustCompile(`(?i)^[^=]*(cert|ca_?(file|path|info|bundle)|ssl|tls|trust)[^=]*=|^(HOME|JAVA_TOOL_OPTIONS|NODE_OPTIONS)=`)

// tlsVariables is like tlsOptions. A value that names a file of `dcc exec` may differ at each run, so that is left out.
func (p *process) tlsVariables() (variables []string) {
	if p.view.Env.IsFromDCC() {
		return nil
	}
	for _, entry := range p.environment {
		if tlsVariable.MatchString(entry) {
			variables = append(variables, entry)
		}
	}
	slices.Sort(variables)
	return variables
}

var ownTLSOptions = map[string]*regexp.Regexp{
	"curl": regexp.MustCompile(`^(--pinnedpubkey|--cert|-E)(=|$)`),
	"wget": regexp.MustCompile(`^(--pinnedpubkey|--certificate)(=|$)`),
}

// needsOwnTLS reports whether a program has been told to pin a key, or to show a certificate.
func (p *process) needsOwnTLS() bool {
	options := ownTLSOptions[filepath.Base(p.executable)]
	return options != nil && slices.ContainsFunc(p.args, options.MatchString)
}

func (p *process) hasLibrary(name string) bool {
	mapped, _ := os.ReadFile(filepath.Join(p.folder, "maps"))
	return bytes.Contains(mapped, []byte("/"+name+".so"))
}

var rootsInCode = regexp.MustCompile(`\b(cafile|ca_certs|ca_file) *=|load_verify_locations|certifi\.where|\bverify *= *['"]`)

// scriptNamesRoots reports whether a script, in a file or on the command line, chooses its own roots. Its modules are not looked into.
func (p *process) scriptNamesRoots() bool {
	script := p.script()
	return rootsInCode.MatchString(script) || rootsInCode.Match(p.view.Read(script))
}

package clients

import (
	"cmp"
	"slices"
	"strings"
)

// A Variable is one of the environment.
type Variable struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// An Environment looks a variable up, as os.LookupEnv does.
type Environment func(name string) (value string, isSet bool)

// A group is variables that dcc gives one value, as a rule.
type group struct {
	names []string
	// marker is the variable in which a shell remembers that value, so that dcc can tell it from one of the user's.
	// It does not begin with DCC_, as the node's settings do.
	marker string
	// isList says that the user may add entries to dcc's value.
	isList bool
}

var (
	proxyGroup   = group{names: []string{"http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"}, marker: "_DCC_PROXY"}
	noProxyGroup = group{names: []string{"no_proxy", "NO_PROXY"}, marker: "_DCC_NO_PROXY", isList: true}
	bundleGroup  = group{
		names: []string{
			"SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "PIP_CERT", "GIT_SSL_CAINFO", "CARGO_HTTP_CAINFO", "NODE_EXTRA_CA_CERTS",
			"NIX_SSL_CERT_FILE",
		},
		marker: "_DCC_BUNDLE",
	}
	// specialGroup has no value in common.
	specialGroup = group{names: specialNames}
)

// savedName is the variable in which a shell keeps the user's own value of another.
func savedName(name string) string { return "_DCC_OWN_" + name }

// markerName is the marker of a variable whose value is not its group's.
func markerName(name string) string { return "_DCC_SET_" + name }

// An assignment is a group with the value that dcc gives it now.
type assignment struct {
	group
	value string
	// exceptions has the variables that get another value. One whose value is "" is left to the user.
	exceptions map[string]string
}

func (a assignment) valueOf(name string) string {
	value, isException := a.exceptions[name]
	if isException {
		return value
	}
	return a.value
}

// plainAssignments has no exceptions, and so needs no files.
func (p Proxy) plainAssignments(env Environment) []assignment {
	return []assignment{
		{group: proxyGroup, value: p.URL()}, {group: bundleGroup, value: p.Bundle}, {group: noProxyGroup, value: env.noProxy()}, {group: specialGroup},
	}
}

func (k kit) assignments(env Environment) []assignment {
	exceptions := map[string]string{}
	for _, name := range bundleGroup.names {
		exceptions[name] = k.bundleFor(name)
	}
	for _, name := range specialGroup.names {
		exceptions[name] = k.specialValue(name)
	}
	all := k.proxy.plainAssignments(env)
	for i := range all {
		all[i].exceptions = exceptions
	}
	return all
}

// Variables returns those that send programs through the proxy, and make them trust it.
// This machine, and the hosts that the user's own no_proxy names, are reached directly.
func (p Proxy) Variables(env Environment) []Variable {
	var variables []Variable
	for _, a := range p.newKit(env).assignments(env) {
		for _, name := range a.names {
			if a.valueOf(name) != "" {
				variables = append(variables, Variable{name, a.valueOf(name)})
			}
		}
	}
	return variables
}

// IsFromDCC reports whether the variables, or those that a program has passed on, came from `dcc env` or `dcc exec`.
func (env Environment) IsFromDCC() bool {
	return env.Get(proxyGroup.marker) != "" || strings.Contains(env.Get("no_proxy"), strings.Join(localHosts, ","))
}

// OwnProxy returns the proxy that the user's own variables name, or "".
func OwnProxy(env Environment) string {
	own := env.own()
	return cmp.Or(own.Get("https_proxy"), own.Get("HTTPS_PROXY"), own.Get("http_proxy"), own.Get("HTTP_PROXY"))
}

// givenValue returns what dcc gave a variable, if a marker says so.
func (env Environment) givenValue(g group, name string) (value string, isMarked bool) {
	value, isMarked = env(markerName(name))
	if isMarked || g.marker == "" {
		return value, isMarked
	}
	return env(g.marker)
}

// own returns the variables as they would be without `dcc env` and `dcc exec`.
func (env Environment) own() Environment {
	return func(name string) (string, bool) {
		for _, g := range []group{proxyGroup, noProxyGroup, bundleGroup, specialGroup} {
			if slices.Contains(g.names, name) {
				return env.ownValue(g, name)
			}
		}
		if strings.HasPrefix(name, "_DCC_") {
			return "", false
		}
		return env(name)
	}
}

// ownValue returns what a variable would be if the shell had never evaluated `dcc env`.
func (env Environment) ownValue(g group, name string) (value string, isSet bool) {
	current, isSet := env(name)
	given, isMarked := env.givenValue(g, name)
	if !isSet || !isMarked {
		return current, isSet
	}
	saved, wasSet := env(savedName(name))
	if current == given {
		return saved, wasSet
	}
	before, after, isExtended := strings.Cut(","+current+",", ","+given+",")
	if g.isList && isExtended {
		return joinLists(strings.Trim(before, ","), saved, strings.Trim(after, ",")), true
	}
	if strings.HasSuffix(name, "_OPTS") && strings.Contains(current, given) {
		return strings.TrimSpace(strings.Replace(current, given, saved, 1)), true
	}
	return current, true
}

// holdsGivenValue reports whether a variable is just as dcc set it.
func (env Environment) holdsGivenValue(a assignment, name string) bool {
	current, isSet := env(name)
	given, isMarked := env.givenValue(a.group, name)
	if isMarked {
		return isSet && current == given
	}
	// Earlier releases leave no marker. A list is then taken for the user's.
	return !a.isList && a.value != "" && current == a.value
}

// An editor changes variables: by writing a script, or in this process.
type editor interface {
	set(name, value string)
	unset(name string)
	// putFirstOnPath leaves the rest of the PATH as it then is.
	putFirstOnPath(folder string)
	// copyUnless gives one variable the value of another, unless that value is the exception.
	copyUnless(target, source, exception string)
}

// SetScript returns the lines that give a shell the variables, and that save the user's own values for UnsetScript.
func (p Proxy) SetScript(shell string, env Environment) (string, error) {
	s, err := newScript(shell)
	if err != nil {
		return "", err
	}
	p.give(s, env)
	return s.String(), nil
}

func (p Proxy) give(e editor, env Environment) {
	k := p.newKit(env)
	for _, a := range k.assignments(env) {
		// A whole group is saved before any of it is set, because on Windows http_proxy and HTTP_PROXY are one variable.
		for _, name := range a.names {
			if a.valueOf(name) == "" {
				restoreOwn(e, env, a, name)
				unsetIfSet(e, env, savedName(name))
			} else {
				saveOwn(e, env, a, name)
			}
		}
		for _, name := range a.names {
			value := a.valueOf(name)
			if value != "" {
				e.set(name, value)
			}
			if value == a.value {
				unsetIfSet(e, env, markerName(name))
			} else {
				e.set(markerName(name), value)
			}
		}
		if a.marker != "" {
			e.set(a.marker, a.value)
		}
	}
	setPath(e, env, k.path())
}

// setPath names the whole PATH only if it must. A script may be saved, or be made under sudo, and so run with another.
func setPath(e editor, env Environment, path string) {
	first, rest, _ := strings.Cut(path, ":")
	switch {
	case isWrapperFolder(first) && (rest == env.Get("PATH") || path == env.Get("PATH")):
		e.putFirstOnPath(first)
	case path != env.Get("PATH"):
		e.set("PATH", path)
	}
}

func unsetIfSet(e editor, env Environment, name string) {
	_, isSet := env(name)
	if isSet {
		e.unset(name)
	}
}

func saveOwn(e editor, env Environment, a assignment, name string) {
	own, isSet := env.ownValue(a.group, name)
	switch {
	case env.holdsGivenValue(a, name):
		// Whatever was there before has been saved already.
	case isSet && (a.isList || own != env.Get(name)):
		e.set(savedName(name), own)
	case isSet:
		// The shell copies the value, so that a proxy's password is not printed.
		e.copyUnless(savedName(name), name, a.valueOf(name))
	default:
		unsetIfSet(e, env, savedName(name))
	}
}

// UnsetScript returns the lines that give the user's own values back. What the user has set since then stays.
func (p Proxy) UnsetScript(shell string, env Environment) (string, error) {
	s, err := newScript(shell)
	if err != nil {
		return "", err
	}
	p.takeBack(s, env)
	return s.String(), nil
}

func (p Proxy) takeBack(e editor, env Environment) {
	for _, a := range p.plainAssignments(env) {
		for _, name := range a.names {
			restoreOwn(e, env, a, name)
		}
		for _, name := range a.names {
			unsetIfSet(e, env, savedName(name))
			unsetIfSet(e, env, markerName(name))
		}
		if a.marker != "" {
			e.unset(a.marker)
		}
	}
	setPath(e, env, env.ownPath())
}

func restoreOwn(e editor, env Environment, a assignment, name string) {
	own, isSet := env.ownValue(a.group, name)
	_, isMarked := env.givenValue(a.group, name)
	isGiven := env.holdsGivenValue(a, name)
	switch {
	case !isMarked && a.marker == "":
		// dcc has not touched it.
	case !isSet || isGiven && !isMarked:
		e.unset(name)
	case a.isList || own == "":
		e.set(name, own)
	case isGiven:
		e.copyUnless(name, savedName(name), "")
	case own != env.Get(name):
		e.set(name, own)
	}
}

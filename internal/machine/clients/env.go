package clients

import "strings"

// A Variable is one of the environment.
type Variable struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// An Environment looks a variable up, as os.LookupEnv does.
type Environment func(name string) (value string, isSet bool)

// A group is variables that dcc gives one value.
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
		names:  []string{"SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "PIP_CERT", "GIT_SSL_CAINFO", "CARGO_HTTP_CAINFO", "NODE_EXTRA_CA_CERTS"},
		marker: "_DCC_BUNDLE",
	}
)

// savedName is the variable in which a shell keeps the user's own value of another.
func savedName(name string) string { return "_DCC_OWN_" + name }

// An assignment is a group with the value that dcc gives it now.
type assignment struct {
	group
	value string
}

func (p Proxy) assignments(env Environment) []assignment {
	return []assignment{{proxyGroup, p.URL()}, {bundleGroup, p.Bundle}, {noProxyGroup, env.noProxy()}}
}

// Variables returns those that send programs through the proxy, and make them trust it.
// This machine, and the hosts that the user's own no_proxy names, are reached directly.
func (p Proxy) Variables(env Environment) []Variable {
	var variables []Variable
	for _, a := range p.assignments(env) {
		for _, name := range a.names {
			variables = append(variables, Variable{name, a.value})
		}
	}
	return variables
}

// ownValue returns what a variable would be if the shell had never evaluated `dcc env`.
func (env Environment) ownValue(g group, name string) (value string, isSet bool) {
	current, isSet := env(name)
	given, isMarked := env(g.marker)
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
	return current, true
}

// holdsGivenValue reports whether a variable is just as dcc set it.
func (env Environment) holdsGivenValue(a assignment, name string) bool {
	current, isSet := env(name)
	given, isMarked := env(a.marker)
	if isMarked {
		return isSet && current == given
	}
	// `dcc exec` and earlier releases leave no marker. A list is then taken for the user's.
	return !a.isList && current == a.value
}

// SetScript returns the lines that give a shell the variables, and that save the user's own values for UnsetScript.
func (p Proxy) SetScript(shell string, env Environment) (string, error) {
	s, err := newScript(shell)
	if err != nil {
		return "", err
	}
	for _, a := range p.assignments(env) {
		// A whole group is saved before any of it is set, because on Windows http_proxy and HTTP_PROXY are one variable.
		for _, name := range a.names {
			saveOwn(s, env, a, name)
		}
		for _, name := range a.names {
			s.set(name, a.value)
		}
		s.set(a.marker, a.value)
	}
	return s.String(), nil
}

func saveOwn(s *script, env Environment, a assignment, name string) {
	own, isSet := env.ownValue(a.group, name)
	_, isSaved := env(savedName(name))
	switch {
	case env.holdsGivenValue(a, name):
		// Whatever was there before has been saved already.
	case isSet && a.isList:
		s.set(savedName(name), own)
	case isSet:
		// The shell copies the value, so that a proxy's password is not printed.
		s.copyUnless(savedName(name), name, a.value)
	case isSaved:
		s.unset(savedName(name))
	}
}

// UnsetScript returns the lines that give the user's own values back. What the user has set since then stays.
func (p Proxy) UnsetScript(shell string, env Environment) (string, error) {
	s, err := newScript(shell)
	if err != nil {
		return "", err
	}
	for _, a := range p.assignments(env) {
		for _, name := range a.names {
			restoreOwn(s, env, a, name)
		}
		for _, name := range a.names {
			_, isSaved := env(savedName(name))
			if isSaved {
				s.unset(savedName(name))
			}
		}
		s.unset(a.marker)
	}
	return s.String(), nil
}

func restoreOwn(s *script, env Environment, a assignment, name string) {
	own, isSet := env.ownValue(a.group, name)
	_, isMarked := env(a.marker)
	isGiven := env.holdsGivenValue(a, name)
	switch {
	case !isSet || isGiven && !isMarked:
		s.unset(name)
	case a.isList || own == "":
		s.set(name, own)
	case isGiven:
		s.copyUnless(name, savedName(name), "")
	}
}

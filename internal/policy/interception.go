package policy

import "slices"

// An Interception says whose HTTPS is decrypted: that of the hosts in Hosts that are not in Except.
type Interception struct {
	Hosts, Except Hosts
}

// Match reports whether a host is intercepted.
func (i Interception) Match(host string) bool { return i.Hosts.Match(host) && !i.Except.Match(host) }

// IsIncidental reports whether "*" is the only pattern that covers a host, so that nobody has chosen it.
func (i Interception) IsIncidental(host string) bool {
	isChosen := slices.ContainsFunc(i.Hosts, func(pattern string) bool { return pattern != "*" && Hosts{pattern}.Match(host) })
	return slices.Contains(i.Hosts, "*") && !isChosen
}

// Effective leaves out the hosts that an exception covers wholly, and the exceptions that take nothing from the rest.
func (i Interception) Effective() Interception {
	hosts := slices.DeleteFunc(slices.Clone(i.Hosts), i.Except.Match)
	except := slices.DeleteFunc(slices.Clone(i.Except), func(pattern string) bool { return !hosts.Match(pattern) })
	return Interception{Hosts: hosts, Except: except}
}

// Meaning returns a form for comparing nodes. Without exceptions, it is that of the hosts alone.
func (i Interception) Meaning() string {
	effective := i.Effective()
	if len(effective.Except) == 0 {
		return effective.Hosts.Meaning()
	}
	return effective.Hosts.Meaning() + "\nexcept " + effective.Except.Meaning()
}

// Package config is a node's settings. Flags override DCC_* variables, which override the TOML file.
package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
)

// Settings is all that a node can be told. The keys of the file are the names of the flags.
type Settings struct {
	Listen         Address        `toml:"listen"`
	Allow          []Network      `toml:"allow"`
	PeerListen     Address        `toml:"peer-listen"`
	Data           string         `toml:"data"`
	Name           string         `toml:"name"`
	Join           string         `toml:"join"`
	Hosts          string         `toml:"hosts"`
	SecretFile     string         `toml:"secret-file"`
	Discovery      Discovery      `toml:"discovery"`
	Ephemeral      bool           `toml:"ephemeral"`
	VoteAfter      Duration       `toml:"vote-after"`
	ForgetAfter    Duration       `toml:"forget-after"`
	Copies         int            `toml:"copies"`
	MinFree        Size           `toml:"min-free"`
	Nodes          int            `toml:"nodes"`
	CacheSize      Size           `toml:"cache-size"`
	Memory         Size           `toml:"memory"`
	PeerTimeout    Duration       `toml:"peer-timeout"`
	PeerTrust      PeerTrust      `toml:"peer-trust"`
	UploadRate     UploadRate     `toml:"upload-rate"`
	Intercept      []Host         `toml:"intercept"`
	NoIntercept    []Host         `toml:"no-intercept"`
	Preset         []Preset       `toml:"preset"`
	Registry       []Registry     `toml:"registry"`
	OriginCA       []string       `toml:"origin-ca"`
	Offline        bool           `toml:"offline"`
	Accuracy       float64        `toml:"accuracy"`
	Prefetch       []PrefetchKind `toml:"prefetch"`
	PrefetchRate   Size           `toml:"prefetch-rate"`
	Parent         Parent         `toml:"parent"`
	NoProxy        []Destination  `toml:"no-proxy"`
	ParentFallback bool           `toml:"parent-fallback"`
	Via            bool           `toml:"via"`
	LinkDirectory  LinkMode       `toml:"link-directory"`
	LinkInterval   Duration       `toml:"link-interval"`
	LinkTimeout    Duration       `toml:"link-timeout"`
	AccessLog      string         `toml:"access-log"`
	Debug          bool           `toml:"debug"`
	Rules          []policy.Rule  `toml:"rule"`

	// File is the config file. Unless it was named, it need not exist, and hasFile says whether it did.
	File    string `toml:"-"`
	hasFile bool
	// listing is the settings as they were loaded from inputs.
	listing []Setting
	inputs  Inputs
}

// An Option is one flag, with its variable.
type Option struct {
	Name string
	// Usage has the argument's name in backquotes. An option without one is a switch.
	Usage   string
	Default string
	List    bool
	value
}

// Variable returns the name of the option's environment variable.
func (o Option) Variable() string {
	return "DCC_" + strings.ToUpper(strings.ReplaceAll(o.Name, "-", "_"))
}

// Options lists the flags of `dcc up`.
func Options() []Option { return new(Settings).options() }

func (s *Settings) options() []Option {
	return []Option{
		{Name: "listen", Default: "127.0.0.1:8000", value: one(&s.Listen), Usage: "the proxy's `ADDRESS`; another interface than loopback needs --allow"},
		{Name: "allow", List: true, value: many(&s.Allow), Usage: "also serve clients in this `CIDR` network (repeatable)"},
		{Name: "peer-listen", Default: ":7951", value: one(&s.PeerListen), Usage: "the `ADDRESS` for other nodes, TCP and UDP"},
		{Name: "data", value: path(&s.Data), Usage: "the `FOLDER` for this node's keys and cache (default: a per-user folder)"},
		{Name: "name", value: text(&s.Name), Usage: "this node's `NAME` (default: the host name)"},
		{Name: "config", value: path(&s.File), Usage: "read settings and rules from this TOML `FILE` (default: dcc.toml in the data folder)"},
		{Name: "join", value: text(&s.Join), Usage: "join a cluster with the `INVITE` that dcc invite printed"},
		{Name: "hosts", value: path(&s.Hosts), Usage: "look for the cluster at the machines in this `FILE`, one on each line"},
		{Name: "secret-file", value: path(&s.SecretFile), Usage: "form a cluster with the machines on this LAN, or in --hosts, that have the secret in this `FILE`"},
		{Name: "discovery", Default: "on", value: one(&s.Discovery), Usage: "whether to announce this node and look for the others by mDNS, a `STATE`: on or off"},
		{Name: "ephemeral", value: parsed(&s.Ephemeral, strconv.ParseBool, "true or false"), Usage: "never vote, and be forgotten soon after going, as a CI runner should"},
		{Name: "vote-after", Default: "1h", value: one(&s.VoteAfter), Usage: "give votes to members that have been up for this `DURATION` in all"},
		{Name: "forget-after", Default: "14d", value: one(&s.ForgetAfter), Usage: "forget members that have been away for this `DURATION`, while this node ran"},
		{Name: "nodes", Default: "1", value: parsed(&s.Nodes, strconv.Atoi, "a whole number"), Usage: "run a lab of `N` nodes on this machine, on consecutive ports"},
		{Name: "cache-size", Default: "10GiB", value: one(&s.CacheSize), Usage: "the most disk to use, a `SIZE`"},
		{Name: "memory", Default: "256MiB", value: one(&s.Memory), Usage: "the most memory for hot documents, a `SIZE`"},
		{Name: "min-free", Default: "1GiB", value: one(&s.MinFree), Usage: "leave this `SIZE` of the disk free, or a tenth of a small disk"},
		{Name: "copies", Default: "2", value: parsed(&s.Copies, strconv.Atoi, "a whole number"), Usage: "keep each document on `N` nodes while there is room"},
		{Name: "peer-timeout", Default: "200ms", value: one(&s.PeerTimeout), Usage: "the most that a request waits on silent peers, a `DURATION`"},
		{Name: "peer-trust", Default: "all", value: one(&s.PeerTrust), Usage: "the `KIND` of document to take from other nodes: all, or hashed for only what this node can verify"},
		{Name: "upload-rate", Default: unlimited, value: one(&s.UploadRate), Usage: "the most to send to peers and linked sites in a second, a `SIZE` like 5MB or 40Mbit"},
		{Name: "intercept", List: true, value: many(&s.Intercept), Usage: "cache the HTTPS of this `HOST`, *.domain or '*' (repeatable); any member can then supply its scripts, unless --peer-trust is hashed"},
		{Name: "no-intercept", List: true, value: many(&s.NoIntercept), Usage: "never intercept this `HOST` or *.domain, whatever --intercept and --preset say (repeatable)"},
		{Name: "preset", List: true, value: many(&s.Preset), Usage: "intercept a `NAME`d list of hosts: packages or web (repeatable); any member can then supply their scripts, unless --peer-trust is hashed"},
		{Name: "registry", List: true, value: many(&s.Registry), Usage: "also mirror the container registry at this `HOST`, with any port; http://HOST if it has no TLS (repeatable)"},
		{Name: "origin-ca", List: true, value: paths(&s.OriginCA), Usage: "also trust the roots in this PEM `FILE` for origins (repeatable)"},
		{Name: "accuracy", Default: "0.9", value: parsed(&s.Accuracy, policy.ParseAccuracy, "a number above 0 and up to 1"), Usage: "the `SHARE` of hits that should be current, where an origin gives no lifetime"},
		{Name: "prefetch", List: true, value: many(&s.Prefetch), Usage: "fetch a `KIND` of document ahead of need: refresh or resources (repeatable)"},
		{Name: "prefetch-rate", Default: "1MB", value: one(&s.PrefetchRate), Usage: "the most that prefetching takes from origins in a second, a `SIZE`"},
		{Name: "parent", value: one(&s.Parent), Usage: "send misses and tunnels through the proxy at this `URL`, like http://user:password@proxy:3128"},
		{Name: "no-proxy", List: true, value: many(&s.NoProxy), Usage: "reach this `HOST`, .domain or network without the parent (repeatable)"},
		{Name: "parent-fallback", value: parsed(&s.ParentFallback, strconv.ParseBool, "true or false"), Usage: "go directly to origins while the parent cannot be reached"},
		{Name: "via", value: parsed(&s.Via, strconv.ParseBool, "true or false"), Usage: "send a Via field to origins, although some then stop compressing"},
		{Name: "link-directory", Default: "full", value: one(&s.LinkDirectory), Usage: "the `KIND` of directory that linked sites get: full, popular or bloom"},
		{Name: "link-interval", Default: "1s", value: one(&s.LinkInterval), Usage: "the time between batches to linked sites, a `DURATION`"},
		{Name: "link-timeout", Default: "10m", value: one(&s.LinkTimeout), Usage: "how long changes are queued for a site that is cut off, a `DURATION`"},
		{Name: "access-log", value: path(&s.AccessLog), Usage: "add a line to this `FILE` for each request, in Squid's native format"},
		{Name: "debug", value: parsed(&s.Debug, strconv.ParseBool, "true or false"), Usage: "also log why a peer was passed over or a fetch repeated"},
		{Name: "offline", value: parsed(&s.Offline, strconv.ParseBool, "true or false"), Usage: "serve whatever is stored, and contact no origin"},
	}
}

func defaults() *Settings {
	s := &Settings{}
	for _, o := range s.options() {
		if o.Default != "" {
			_ = o.set([]string{o.Default}) // a test checks them
		}
	}
	return s
}

func (s *Settings) fillIn(in Inputs) (err error) {
	if s.Name == "" {
		s.Name, err = os.Hostname()
		if err != nil {
			return fmt.Errorf("this machine has no host name (%w): give the node a --name", err)
		}
		s.Name = strings.Join(strings.Fields(s.Name[:min(len(s.Name), 56)]), "-")
	}
	if s.Data == "" {
		s.Data, err = in.DefaultFolder()
	}
	return err
}

// DataIn returns the usual data folder of the user with that home, on the systems that have sudo.
func DataIn(home string) string {
	if runtime.GOOS == "darwin" {
		return filepath.Join(home, "Library", "Application Support", "dcc")
	}
	return filepath.Join(home, ".local", "state", "dcc")
}

// userDir is not the OS's cache folder, which cleaners empty: a node's keys live here too.
func userDir(getenv func(string) string) (string, error) {
	switch state := getenv("XDG_STATE_HOME"); {
	case runtime.GOOS == "windows":
		return os.UserCacheDir() // %LocalAppData%, which does not roam
	case runtime.GOOS == "darwin":
		return os.UserConfigDir()
	case filepath.IsAbs(state):
		return state, nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state"), err
}

const (
	minCacheSize = 64 << 10
	maxNodes     = 64
)

// Check reports what keeps the settings from running a node.
func (s *Settings) Check() error {
	switch {
	case !s.Listen.IsLoopback() && len(s.Allow) == 0:
		return fmt.Errorf("--listen %s would open the proxy to other machines: say which with --allow CIDR, or listen on 127.0.0.1", s.Listen)
	case s.Memory < 0 || s.MinFree < 0:
		return errors.New("memory or min-free is below zero: give a size, like 256MiB")
	case s.Copies < 1 || s.Copies > 16:
		return fmt.Errorf("--copies is %d: give a number from 1 to 16", s.Copies)
	case s.SecretFile != "" && s.Join != "":
		return errors.New("--join and --secret-file are two ways into a cluster: use one")
	case s.SecretFile != "" && s.Hosts == "" && s.Nodes > 1:
		return errors.New("--secret-file needs --hosts with --nodes, since the nodes of a lab are on loopback and announce nothing")
	case s.CacheSize < minCacheSize:
		return fmt.Errorf("--cache-size is only %d bytes: give at least 64KiB, with a unit, like 10GiB", s.CacheSize)
	case s.PeerTimeout.Duration < 10*time.Millisecond:
		return errors.New("--peer-timeout is too short for any peer to answer: give at least 10ms")
	case s.ForgetAfter.Duration < time.Second:
		return errors.New("--forget-after is too short for a member even to restart: give at least 1s, like 14d")
	case s.LinkInterval.Duration < 10*time.Millisecond:
		return errors.New("--link-interval is too short: give at least 10ms")
	case s.Parent.URL == nil && (s.ParentFallback || len(s.NoProxy) > 0):
		return errors.New("--no-proxy and --parent-fallback have no use without --parent: give its URL, or leave them out")
	case s.Parent.isAt(s.Listen):
		return errors.New("--parent is this node itself: give the upstream proxy's address")
	case s.Nodes < 1 || s.Nodes > maxNodes:
		return fmt.Errorf("--nodes is %d: give a number from 1 to %d", s.Nodes, maxNodes)
	case int(max(s.Listen.Port, s.PeerListen.Port))+s.Nodes > 1<<16:
		return fmt.Errorf("%d consecutive ports would run past 65535: start from a lower one", s.Nodes)
	}
	return nil
}

// Policy returns the rules, with the defaults that the other settings give them.
func (s *Settings) Policy() (*policy.Policy, error) {
	rules, err := policy.New(s.Rules)
	if err != nil {
		return nil, err
	}
	defaults := policy.Defaults{Accuracy: s.Accuracy}
	for _, kind := range s.Prefetch {
		defaults.Prefetch.Refresh, defaults.Prefetch.Resources = defaults.Prefetch.Refresh || kind.Refresh, defaults.Prefetch.Resources || kind.Resources
	}
	return rules.With(defaults), nil
}

// Interception returns the hosts whose HTTPS is cached, with the exceptions.
func (s *Settings) Interception() policy.Interception {
	interception := policy.Interception{Hosts: s.Intercepted()}
	for _, host := range s.NoIntercept {
		interception.Except = append(interception.Except, host.Pattern)
	}
	return interception.Effective()
}

// Exempts reports whether --no-intercept covers a host.
func (s *Settings) Exempts(host string) bool {
	return slices.ContainsFunc(s.NoIntercept, func(exempt Host) bool { return policy.Hosts{exempt.Pattern}.Match(host) })
}

// Intercepted returns the hosts that --intercept and --preset name.
func (s *Settings) Intercepted() (hosts policy.Hosts) {
	for _, host := range s.Intercept {
		hosts = append(hosts, host.Pattern)
	}
	for _, preset := range s.Preset {
		hosts = slices.Concat(hosts, policy.HostsOf(preset.name))
	}
	return hosts
}

package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/text/spelling"
)

// The sources of a Setting, besides the names of flags and variables.
const (
	FromDefault = "default"
	FromFile    = "file"
)

// A Setting is an option's effective value. An invite and a password are hidden.
type Setting struct {
	Name   string   `json:"name"`
	Values []string `json:"values"`
	Source string   `json:"source"`
}

// Hidden stands for a secret in a Setting.
const Hidden = "xxxxx"

// IsSecret reports whether some of the value is hidden.
func (s Setting) IsSecret() bool {
	return len(s.Values) > 0 && (s.Name == "join" || s.Name == "parent" && strings.Contains(s.Values[0], Hidden+"@"))
}

// IsGiven reports whether a flag or a variable gave the setting.
func (s Setting) IsGiven() bool { return s.Source != FromDefault && s.Source != FromFile }

// A Listing is the output of `dcc config --json`.
type Listing struct {
	Settings []Setting `json:"settings"`
	// Rules has the file's [[rule]] sections, as TOML.
	Rules string `json:"rules"`
}

func (s *Settings) list(sources map[string]string) (settings []Setting) {
	for _, o := range s.options() {
		setting := Setting{o.Name, append([]string{}, o.get()...), cmp.Or(sources[o.Name], FromDefault)}
		if o.Name == "join" && s.Join != "" {
			setting.Values = []string{Hidden}
		}
		settings = append(settings, setting)
	}
	return settings
}

func differences(a, b []Setting) (names []string) {
	for i := range a {
		if !slices.Equal(a[i].Values, b[i].Values) {
			names = append(names, a[i].Name)
		}
	}
	return names
}

// Has reports whether a flag, a variable or the file gave a setting.
func (s *Settings) Has(name string) bool {
	return slices.ContainsFunc(s.listing, func(setting Setting) bool { return setting.Name == name && setting.Source != FromDefault })
}

// Listing returns the settings as they were loaded.
func (s *Settings) Listing() Listing {
	rules, _ := toml.Marshal(struct { // its types cannot fail
		Rules []policy.Rule `toml:"rule,omitempty"`
	}{s.Rules})
	return Listing{s.listing, string(rules)}
}

// Setting returns the setting of that name, which has no values if the listing lacks it.
func (l Listing) Setting(name string) Setting {
	for _, setting := range l.Settings {
		if setting.Name == name {
			return setting
		}
	}
	return Setting{Name: name, Source: FromDefault}
}

// Value returns a setting's values, separated by commas.
func (l Listing) Value(name string) string { return strings.Join(l.Setting(name).Values, ",") }

// Literal returns a setting's value as the file would have it.
func (l Listing) Literal(name string) string {
	option, _ := OptionOf(name) // Any other is a string.
	return option.literal(l.Setting(name).Values)
}

// TOML returns the listing as a config file, with each value's source.
func (l Listing) TOML() string {
	var file strings.Builder
	options := Options()
	for _, setting := range l.Settings {
		i := slices.IndexFunc(options, func(o Option) bool { return o.Name == setting.Name })
		if i < 0 {
			continue // of a node from a later release
		}
		line := setting.Name + " = " + options[i].literal(setting.Values)
		if setting.Name == "config" || setting.Name == "join" || len(setting.Values) == 0 && !options[i].List {
			line = "# " + line
		}
		fmt.Fprintf(&file, "%-44s # %s\n", line, setting.Source)
	}
	if strings.TrimSpace(l.Rules) != "" {
		file.WriteString("\n" + l.Rules)
	}
	return file.String()
}

func (o Option) literal(values []string) string {
	if o.bare {
		return strings.Join(values, "")
	}
	quoted := make([]string, len(values))
	for i, value := range values {
		line, _ := toml.Marshal(struct{ V string }{value})
		quoted[i] = strings.TrimSpace(strings.TrimPrefix(string(line), "V ="))
	}
	if o.List {
		return "[" + strings.Join(quoted, ", ") + "]"
	}
	return cmp.Or(strings.Join(quoted, ""), "''")
}

// reloadable are the settings that a running node takes up, with the rules.
var reloadable = []string{"intercept", "no-intercept", "preset", "registry", "accuracy", "prefetch"}

// Reload reads the file again. It returns s with the changes that a running
// node can take up, and the names of the other settings that have changed.
func (s *Settings) Reload() (next *Settings, needRestart []string, err error) {
	fresh, err := s.inputs.Load()
	if err == nil && !s.hasFile && !fresh.hasFile {
		return nil, nil, fmt.Errorf("this node has no file to read again: write %s, or have `dcc config set` make it", s.File)
	}
	if err == nil {
		err = fresh.Check()
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w; the node keeps its earlier settings", err)
	}
	next = new(*s)
	next.Rules, next.Intercept, next.Preset, next.Accuracy, next.Prefetch = fresh.Rules, fresh.Intercept, fresh.Preset, fresh.Accuracy, fresh.Prefetch
	next.NoIntercept, next.Registry, next.hasFile = fresh.NoIntercept, fresh.Registry, fresh.hasFile
	next.listing, needRestart = slices.Clone(s.listing), []string{}
	for i, setting := range fresh.listing {
		if slices.Contains(reloadable, setting.Name) {
			next.listing[i] = setting
		} else if !slices.Equal(setting.Values, s.listing[i].Values) || setting.Name == "parent" && !reflect.DeepEqual(fresh.Parent, s.Parent) {
			needRestart = append(needRestart, setting.Name)
		}
	}
	return next, needRestart, nil
}

// Mistyped warns of the variables in environ that are almost an option's.
func Mistyped(environ []string) (warnings []string) {
	var known []string
	for _, o := range Options() {
		known = append(known, o.Variable())
	}
	for _, entry := range environ {
		name, _, _ := strings.Cut(entry, "=")
		if nearest := spelling.Nearest(name, known); strings.HasPrefix(name, "DCC_") && nearest != "" && nearest != name {
			warnings = append(warnings, fmt.Sprintf("the variable %q is ignored: did you mean %s?", name, nearest))
		}
	}
	return warnings
}

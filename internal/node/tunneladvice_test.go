//go:build unix

package node

import (
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/config"
)

func TestAdviceOnTunnelledHosts(t *testing.T) {
	for _, c := range []struct {
		flags               map[string]string
		host, command, note string
	}{
		{nil, "files.lab.test", "dcc config set --add intercept files.lab.test", ""},
		{nil, "unpkg.com", "dcc config set --add preset web", "covers this host"},
		{nil, "fd00::1", "dcc config set --add intercept fd00::1", ""},
		{nil, "pypi.org", "dcc config set --add preset packages", "covers this host"},
		{map[string]string{"intercept": "a.test"}, "pypi.org", "dcc config set --add preset packages", "covers this host"},
		{map[string]string{"intercept": "a.test"}, "b.test", "", "started with --intercept"},
		{map[string]string{"data": "/srv/Jo's cache"}, "b.test", `dcc config set --add intercept b.test --data '/srv/Jo'\''s cache'`, ""},
		{map[string]string{"config": "/srv/dcc.toml"}, "b.test", "dcc config set --add intercept b.test --config /srv/dcc.toml", ""},
		{map[string]string{"data": config.PackagedData, "config": config.PackagedFile}, "b.test", "sudo dcc config set --add intercept b.test", ""},
		{nil, "$(reboot).test", "", "cannot intercept"},
		{nil, "--data", "", "cannot intercept"},
		{nil, "*", "", "cannot intercept"},
		{nil, "*.test", "", "cannot intercept"},
	} {
		var settings config.Listing
		for name, value := range c.flags {
			settings.Settings = append(settings.Settings, config.Setting{Name: name, Values: []string{value}, Source: "--" + name})
		}
		got := interceptAdvice(settings, c.host)
		if got.Command != c.command || !strings.Contains(got.Note, c.note) {
			t.Errorf("%s with %v: got %+v", c.host, c.flags, got)
		}
	}
}

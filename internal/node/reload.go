package node

import (
	"context"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/registry"
)

type current struct {
	settings    *config.Settings
	intercepted policy.Interception
	rules       *policy.Policy
	registries  []registry.Known
	label       label
}

func newCurrent(settings *config.Settings, rules *policy.Policy) *current {
	return &current{settings: settings, intercepted: settings.Interception(), rules: rules, registries: KnownRegistries(settings.Registry), label: labelOf(settings)}
}

// reload takes up the config file's changes, or with an error, none of them.
func (n *Node) reload(context.Context, none) (admin.Reloaded, error) {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	settings, needRestart, err := n.current.Load().settings.Reload()
	if err != nil {
		return admin.Reloaded{}, err
	}
	rules, err := settings.Policy()
	if err != nil {
		return admin.Reloaded{}, err
	}
	n.current.Store(newCurrent(settings, rules))
	if member, err := n.member(); err == nil {
		member.SetLabel(n.current.Load().label)
	}
	cache := n.core.Load().cache
	cache.Manager.SetPolicy(rules)
	cache.Links.Resync() // what is exported may have changed
	return admin.Reloaded{File: settings.File, Rules: len(settings.Rules), NeedRestart: needRestart}, nil
}

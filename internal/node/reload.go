package node

import (
	"context"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/policy"
)

type current struct {
	settings    *config.Settings
	intercepted policy.Hosts
	rules       *policy.Policy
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
	n.current.Store(&current{settings, settings.Intercepted(), rules})
	cache := n.core.Load().cache
	cache.Manager.SetPolicy(rules)
	cache.Links.Resync() // what is exported may have changed
	return admin.Reloaded{File: settings.File, Rules: len(settings.Rules), NeedRestart: needRestart}, nil
}

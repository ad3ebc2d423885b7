package cluster

import "github.com/dcc-cache/dcc/cluster/internal/roster"

// Check reports a Name or a Join that Start would refuse, and starts nothing.
func (c Config) Check() error {
	if c.Join != "" {
		if _, err := roster.ParseInvite(c.Join, false); err != nil {
			return err
		}
	}
	return roster.CheckName(c.Name)
}

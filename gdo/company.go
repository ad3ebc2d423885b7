package gdo

import "github.com/dcc-cache/dcc/dsm"

// Company reports whether this node is away from its cluster: alone, or with so few other members that
// they number at most limit and are a minority. If it is, Company lists them, with this node.
// It may wait a quarter of the timeout for a peer to answer.
func (d *Directory) Company(limit int) (company []dsm.NodeID, away bool) {
	company = []dsm.NodeID{d.config.Self}
	if !d.contact.IsLost(d.config.Timeout / 4) {
		company = append(company, d.contact.UsablePeers(limit)...)
	}
	if len(company) > limit {
		return nil, false
	}
	members := len(d.config.Members())
	if members <= 1 || len(company) > 1 && 2*len(company) >= members {
		return nil, false
	}
	return company, true
}

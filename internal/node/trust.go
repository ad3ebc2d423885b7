package node

import "github.com/dcc-cache/dcc/internal/machine/trust"

// newTrustJudge is asked only after intercepts, so the node has a CA.
func (n *Node) newTrustJudge() *trust.Judge {
	return trust.NewJudge(func() []byte { return n.signer.Load().authority.PEM() }, n.logger)
}

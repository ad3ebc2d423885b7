// Package scenario tests whole clusters, with origins and clients, on a
// simulated network and in simulated time. Only the roster and gossip are left out.
package scenario

package admin

// ProbeWayOut is Probe for a node that has no other member. It tries the address that the node has last failed to reach.
var ProbeWayOut = Operation[struct{}, []Probed]{name: "probe-way-out"}

// A Reach says which ways between a node and another member are open. A node of an older release leaves it empty.
type Reach struct {
	// CallsBack says that the member has taken part in the test.
	CallsBack bool `json:"calls_back"`
	HasLeader bool `json:"has_leader"`
	// The ways in lead to the node's peer port, and the ways out to the member's.
	TCPIn  Way `json:"tcp_in"`
	UDPIn  Way `json:"udp_in"`
	TCPOut Way `json:"tcp_out"`
	UDPOut Way `json:"udp_out"`
}

// A Way is one protocol in one direction.
type Way struct {
	Open bool `json:"open"`
	// BlockedAtSource says that the calling machine's own system does not let the call out.
	BlockedAtSource bool `json:"blocked_at_source"`
}

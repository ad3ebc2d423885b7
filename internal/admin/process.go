package admin

import "github.com/dcc-cache/dcc/internal/machine/service"

// The operations on the process that runs a node. The first release has neither.
var (
	GetProcess = Operation[struct{}, Process]{name: "process"}
	// Stop returns a loopback address that accepts connections until the process has ended.
	Stop = Operation[struct{}, string]{name: "stop"}
)

// A Process is what runs a node.
type Process struct {
	// Manager is nil unless the node is a service.
	Manager *service.Manager `json:"manager"`
}

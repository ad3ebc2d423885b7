package admin

import "time"

// ListBypasses returns what the node tunnels although its settings say to intercept that.
var ListBypasses = Operation[struct{}, []Bypass]{name: "bypasses"}

// A Bypass is HTTPS that passes unread for a time, because interception would break it.
type Bypass struct {
	// Host is empty for every host, and has a port if the reason is the origin's. Client is empty for every client.
	Host   string    `json:"host"`
	Client string    `json:"client"`
	Reason string    `json:"reason"`
	Until  time.Time `json:"until"`
	// Hidden says that Host and Client are left out, because the asker lacks the node's key.
	Hidden bool `json:"hidden,omitempty"`
}

// WithoutNames returns what may be shown to one who lacks the node's key.
func WithoutNames(bypasses []Bypass) []Bypass {
	hidden := make([]Bypass, len(bypasses))
	for i, b := range bypasses {
		hidden[i] = Bypass{Reason: b.Reason, Until: b.Until, Hidden: true}
	}
	return hidden
}

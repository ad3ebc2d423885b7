package node

import (
	"context"
	"net"
	"sync"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/machine/service"
)

// A stopRequest is what `dcc stop` asks of the process.
type stopRequest struct {
	mu sync.Mutex
	// lifeline is never closed. The system closes it when the process ends, which the command waits for.
	lifeline net.Listener
	asked    chan struct{}
}

// processStop is shared by the nodes of a lab, which stop together.
var processStop = stopRequest{asked: make(chan struct{})}

// StopAsked is closed once a command has asked a node of this process to stop.
func StopAsked() <-chan struct{} { return processStop.asked }

func (r *stopRequest) ask(ctx context.Context, _ none) (string, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lifeline == nil {
		lifeline, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
		if err != nil {
			return "", err
		}
		r.lifeline = lifeline
		close(r.asked)
	}
	return r.lifeline.Addr().String(), nil
}

func (n *Node) handleProcess() {
	admin.Stop.Handle(&n.admin, processStop.ask)
	admin.GetProcess.Handle(&n.admin, func(context.Context, none) (admin.Process, error) {
		return admin.Process{Manager: service.Current()}, nil
	})
}

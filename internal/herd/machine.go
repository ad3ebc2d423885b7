package herd

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/herd/lan"
)

// proxyAddr is where a node listens by default, on its own machine's loopback.
const proxyAddr = "127.0.0.1:8000"

// A machine is one workstation.
type machine struct {
	room *room
	host *lan.Host
	name string
	// node is nil on a machine that has no cache.
	node *process
}

// A process is a program that runs until its room closes.
type process struct {
	*os.Process
	name, log string
	ended     chan struct{}
}

// command returns a command that none of the user's settings reach.
func (r *room) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...) //nolint:gosec // dcc, or aria2c
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + r.dir}
	return cmd
}

// start starts a command on a host. What it prints goes to a log of that name, unless the command says otherwise.
func (r *room) start(host *lan.Host, name string, cmd *exec.Cmd) (*process, error) {
	log, err := os.Create(filepath.Join(cmp.Or(r.Logs, r.dir), name+".log"))
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()
	cmd.Stderr = log
	if cmd.Stdout == nil {
		cmd.Stdout = log
	}
	if err := host.Start(cmd); err != nil {
		return nil, err
	}
	p := &process{Process: cmd.Process, name: name, log: log.Name(), ended: make(chan struct{})}
	go func() {
		_ = cmd.Wait()
		close(p.ended)
	}()
	r.stops = append(r.stops, func() {
		_ = p.Kill()
		<-p.ended
	})
	return p, nil
}

// failure describes a process that ended by itself.
func (p *process) failure() error {
	said, _ := os.ReadFile(p.log)
	return fmt.Errorf("the program on %s ended: %q", p.name, said[max(0, len(said)-400):])
}

// startCluster starts a node on each machine, and waits until all see each other and have handed over their shards.
func (r *room) startCluster(ctx context.Context) error {
	founder := r.machines[0]
	if err := founder.startNode(ctx); err != nil {
		return err
	}
	invite, err := founder.host.Output(r.command(ctx, r.Program, "invite", "--data", founder.dataDir()))
	if err != nil {
		return err
	}
	for _, m := range r.machines[1:] {
		if err := m.startNode(ctx, "--join", strings.TrimSpace(string(invite))); err != nil {
			return err
		}
	}
	for _, m := range r.machines {
		if err := m.waitToSee(ctx, r.Machines); err != nil {
			return err
		}
	}
	err = r.settle(ctx)
	r.event("the cluster is ready")
	return err
}

func (m *machine) dataDir() string { return filepath.Join(m.room.dir, m.name) }

func (m *machine) startNode(ctx context.Context, flags ...string) (err error) {
	r := m.room
	args := slices.Concat([]string{"up", "--data", m.dataDir(), "--name", m.name}, r.Flags, flags)
	m.node, err = r.start(m.host, m.name, r.command(ctx, r.Program, args...))
	if err != nil {
		return err
	}
	return m.waitToSee(ctx, 1)
}

// waitToSee waits until the node shows at least that many members as alive.
func (m *machine) waitToSee(ctx context.Context, count int) error {
	for {
		members, _ := m.members(ctx) // a node that is starting does not answer yet
		alive := slices.DeleteFunc(members, func(member admin.Member) bool { return !member.Alive })
		if len(alive) >= count {
			return nil
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-m.node.ended:
			return m.node.failure()
		case <-ctx.Done():
			return fmt.Errorf("%s sees %d of %d members: %w", m.name, len(alive), count, context.Cause(ctx))
		}
	}
}

// members returns the cluster as the node's dashboard shows it.
func (m *machine) members(ctx context.Context) ([]admin.Member, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+proxyAddr+"/api/state", nil)
	if err != nil {
		return nil, err
	}
	response, err := m.transport(false).RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	var state struct{ Members []admin.Member }
	err = json.NewDecoder(response.Body).Decode(&state)
	return state.Members, err
}

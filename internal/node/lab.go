package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/dcc-cache/dcc/internal/config"
)

// A Lab is the nodes that one process runs.
type Lab []*Node

// LabDir returns the data folder of a lab's node, counted from one.
func LabDir(data string, number int) string {
	return filepath.Join(data, fmt.Sprint("node", number))
}

// LabDirs lists the data folders of the lab that has run in data, if one has.
func LabDirs(data string) (dirs []string) {
	for {
		dir := LabDir(data, len(dirs)+1)
		if _, err := os.Stat(dir); err != nil {
			return dirs
		}
		dirs = append(dirs, dir)
	}
}

// StartLab starts settings.Nodes nodes as one cluster. More than one get a
// folder each, consecutive ports, and peers on loopback.
func StartLab(ctx context.Context, settings *config.Settings, logger *slog.Logger) (Lab, error) {
	var lab Lab
	invite := settings.Join
	for i := range settings.Nodes {
		s := *settings
		if s.Nodes > 1 {
			s.Data, s.Name, s.Join = LabDir(s.Data, i+1), fmt.Sprintf("%s-%d", s.Name, i+1), invite
			if !s.PeerListen.IsLoopback() {
				s.PeerListen.Host = "127.0.0.1"
			}
			for _, port := range []*uint16{&s.Listen.Port, &s.PeerListen.Port} {
				if *port != 0 {
					*port += uint16(i)
				}
			}
		}
		n, err := Start(ctx, &s, logger)
		if err != nil {
			return nil, errors.Join(err, lab.Close())
		}
		lab = append(lab, n)
		// The nodes of an earlier run return by themselves, and may be needed for the quorum.
		c := n.core.Load()
		if invite == "" && s.SecretFile == "" && i+1 < settings.Nodes && c.standIn == nil && i+1 >= len(c.members()) {
			invite, err = n.Invite(ctx, 5*time.Minute)
			if err != nil {
				return nil, errors.Join(err, lab.Close())
			}
		}
	}
	lab.meet(ctx)
	return lab, nil
}

// meet waits a moment for the nodes to see each other.
func (lab Lab) meet(ctx context.Context) {
	deadline := time.Now().Add(3 * time.Second)
	for _, n := range lab {
		for len(n.core.Load().cache.Memory.Live()) < len(lab) && time.Now().Before(deadline) {
			time.Sleep(10 * time.Millisecond)
		}
	}
	for _, n := range lab[1:] {
		n.core.Load().cache.Settle(ctx)
	}
}

// Close stops all the nodes.
func (lab Lab) Close() error {
	errs := make([]error, len(lab))
	var stopping sync.WaitGroup
	for i, n := range lab {
		stopping.Go(func() { errs[i] = n.Close() })
	}
	stopping.Wait()
	return errors.Join(errs...)
}

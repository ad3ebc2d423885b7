package herd

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"
)

// Ranges asks one node for eight ranges at once, a second for eight others that overlap those, and a third for the whole file.
// It returns the copies that leave the origin.
func (s Setup) Ranges(ctx context.Context) (float64, error) {
	return s.copiesOf(ctx, func(ctx context.Context, r *room) error {
		f := r.origin.newFile("image", r.Size)
		// Each eighth of the file has one range of each node. No boundary is a round number, as a real client's need not be.
		eighth := r.Size / 8
		if err := r.machines[0].getEighths(ctx, f, 0, eighth/2+1); err != nil {
			return err
		}
		if err := r.machines[1].getEighths(ctx, f, eighth/3, eighth*5/6); err != nil {
			return err
		}
		_, err := r.machines[2].get(ctx, request{file: f})
		return err
	})
}

// getEighths asks for the same stretch of each eighth of a file, all at once.
func (m *machine) getEighths(ctx context.Context, f file, from, to int) error {
	group, ctx := errgroup.WithContext(ctx)
	for i := range 8 {
		start := i * (len(f.body) / 8)
		group.Go(func() error {
			_, err := m.get(ctx, request{file: f, from: start + from, to: start + to})
			return err
		})
	}
	return group.Wait()
}

// Abandoned has a client hang up halfway, and another repeat the download at a second node once the room is quiet.
// It returns the copies that leave the origin.
func (s Setup) Abandoned(ctx context.Context) (float64, error) {
	return s.copiesOf(ctx, func(ctx context.Context, r *room) error {
		f := r.origin.newFile("image", r.Size)
		hangUp := errors.New("the client hangs up")
		_, err := r.machines[0].get(ctx, request{file: f, interruptAt: r.Size / 2, interrupt: func(context.Context) error { return hangUp }})
		if !errors.Is(err, hangUp) {
			return err
		}
		r.event(err.Error())
		if err := r.settle(ctx); err != nil {
			return err
		}
		_, err = r.machines[1].get(ctx, request{file: f})
		return err
	})
}

// TwoRepositories asks one node for a registry's blob, and a second for the same blob in another repository.
// It returns the copies that leave the origin.
func (s Setup) TwoRepositories(ctx context.Context) (float64, error) {
	return s.copiesOf(ctx, func(ctx context.Context, r *room) error {
		body := noise("blob", r.Size)
		for i, repository := range []string{"first", "second"} {
			blob := r.origin.publish(fmt.Sprintf("/v2/%s/blobs/sha256:%x", repository, sha256.Sum256(body)), body)
			if _, err := r.machines[i].get(ctx, request{file: blob}); err != nil {
				return err
			}
		}
		return nil
	})
}

// copiesOf runs work in a cluster, and returns the copies that leave the origin.
func (s Setup) copiesOf(ctx context.Context, work func(context.Context, *room) error) (float64, error) {
	return inCluster(ctx, s, func(ctx context.Context, r *room) (float64, error) {
		return r.copiesDuring(ctx, func() error { return work(ctx, r) })
	})
}

package bench

import (
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/bench/internal/playback"
	"github.com/dcc-cache/dcc/bench/internal/rig"
	"github.com/dcc-cache/dcc/bench/internal/trace"
	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/ca"
)

var errNoRecording = errors.New("sharing replays a browser's recording: save a HAR in the Network panel of its developer tools, and give it as --trace FILE.har")

// sharing plays each recording as two users at two new nodes, and measures what the second saves.
func (r *run) sharing() error {
	authority, err := ca.Open(r.rig.Dir())
	if err != nil {
		return err
	}
	rootFile := filepath.Join(r.rig.Dir(), "origin-ca.pem")
	if err := os.WriteFile(rootFile, authority.PEM(), 0o600); err != nil {
		return err
	}
	_, noSquid := rig.Find("squid")
	s := sharingRun{run: r, authority: authority, rootFile: rootFile, withSquid: noSquid == nil}
	var results []sharingResult
	skipped := map[string]int{}
	r.expect(len(r.trace.Recordings))
	for _, recording := range r.trace.Recordings {
		script := playback.NewScript(recording.Entries)
		for reason, count := range script.Skipped {
			skipped[reason] += count
		}
		if len(script.Steps) > 0 {
			result, err := s.play(script)
			if err != nil {
				return fmt.Errorf("%s: %w", recording.Name, err)
			}
			result.name = shortName(recording, r.trace.Recordings)
			results = append(results, result)
		}
		r.step()
	}
	if len(results) == 0 {
		return fmt.Errorf("no entry can be played.%s Record again with an empty cache", describeSkipped(skipped))
	}
	r.Title = "What a second user saves"
	r.Method = "Two users with different cookies and browsers make each recording's requests, one after the other, at two nodes that intercept HTTPS. " +
		"Every body is checked. The ceiling is what a shared cache may keep, that is fresh or has a validator, and that does not vary by cookie or browser." +
		describeSkipped(skipped)
	if r.trace.Copies > 0 {
		r.Method += fmt.Sprintf(" Files left out as copies of others: %d.", r.trace.Copies)
	}
	if !s.withSquid {
		r.Method += " Squid is not installed."
	}
	r.reportSharing(results)
	return nil
}

// shortName returns the file's name, with its folders if another recording has the same.
func shortName(recording trace.Recording, all []trace.Recording) string {
	name := filepath.Base(recording.Name)
	if slices.ContainsFunc(all, func(other trace.Recording) bool {
		return other.Name != recording.Name && filepath.Base(other.Name) == name
	}) {
		name = recording.Name
	}
	return printable(name)
}

func describeSkipped(skipped map[string]int) string {
	if len(skipped) == 0 {
		return ""
	}
	var counts []string
	for _, reason := range slices.Sorted(maps.Keys(skipped)) {
		counts = append(counts, fmt.Sprint(skipped[reason], " ", reason))
	}
	return " Entries left out: " + strings.Join(counts, "; ") + "."
}

type sharingRun struct {
	*run
	// authority gives the origin its certificates, and rootFile has its root.
	authority *ca.Authority
	rootFile  string
	withSquid bool
}

// A sharingResult is what became of the second user's requests.
type sharingResult struct {
	name       string
	dcc, squid []playback.Outcome
	// misses has the second node's own account of what it fetched.
	misses []admin.Miss
}

func (s sharingRun) play(script *playback.Script) (result sharingResult, err error) {
	origin, err := playback.StartOrigin(script, s.authority)
	if err != nil {
		return result, err
	}
	defer origin.Close()
	result.dcc, result.misses, err = s.throughDCC(origin)
	if err == nil && s.withSquid {
		result.squid, err = s.throughSquid(origin)
	}
	return result, err
}

func (s sharingRun) throughDCC(origin *playback.Origin) (outcomes []playback.Outcome, misses []admin.Miss, err error) {
	nodes, err := s.rig.Cluster(s.ctx, 2, "--parent", "http://"+origin.Addr, "--intercept", "*", "--origin-ca", s.rootFile)
	if err != nil {
		return nil, nil, err
	}
	defer rig.StopAll(nodes)
	for i, user := range []playback.User{playback.First, playback.Second} {
		root, err := os.ReadFile(filepath.Join(nodes[i].Dir, "ca.pem"))
		if err != nil {
			return nil, nil, err
		}
		proxy := playback.Proxy{Addr: nodes[i].Addr, Roots: x509.NewCertPool()}
		proxy.Roots.AppendCertsFromPEM(root)
		outcomes, err = origin.Visit(s.ctx, user, proxy)
		if err != nil {
			return nil, nil, err
		}
		for _, outcome := range outcomes {
			if outcome.Fault != nil {
				return nil, nil, fmt.Errorf("user %d got a wrong reply to %s %.200q: %w", i+1, outcome.Method, outcome.URL, outcome.Fault)
			}
		}
	}
	status, err := nodes[1].Status(s.ctx)
	return outcomes, status.Misses, err
}

func (s sharingRun) throughSquid(origin *playback.Origin) ([]playback.Outcome, error) {
	squids, err := s.rig.SquidsUnder(s.ctx, origin.Addr, 2)
	if err != nil {
		return nil, err
	}
	defer rig.StopAll(squids)
	if _, err := origin.Visit(s.ctx, playback.First, playback.Proxy{Addr: squids[0].Addr}); err != nil {
		return nil, err
	}
	return origin.Visit(s.ctx, playback.Second, playback.Proxy{Addr: squids[1].Addr})
}

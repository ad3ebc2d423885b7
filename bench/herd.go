package bench

import (
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/dcc-cache/dcc/bench/internal/report"
	"github.com/dcc-cache/dcc/bench/internal/rig"
	"github.com/dcc-cache/dcc/internal/herd"
	"github.com/dcc-cache/dcc/internal/herd/lan"
)

// fastOrigin is how many times faster than the machines' links a fast origin's is.
const fastOrigin = 10

// A herdCase is one situation, which adds its measures to the report.
type herdCase struct {
	name, title string
	run         func(*herdTrial) error
}

var (
	// scalingCases run at every size of room.
	scalingCases = []herdCase{
		{"cold", "nobody has it", (*herdTrial).cold},
		{"warm", "the cluster has it", (*herdTrial).warm},
		{"fast-origin", "fast origin", (*herdTrial).fastOrigin},
	}
	torrentCase = herdCase{"bittorrent", "BitTorrent", (*herdTrial).bitTorrent}
	// furtherCases run at one size.
	furtherCases = []herdCase{
		{"killed", "a quarter killed", (*herdTrial).killed},
		{"stopped", "a quarter stopped", (*herdTrial).stopped},
		{"slow-middle", "a slow one in the middle", (*herdTrial).slowMiddle},
		{"slow-first", "a slow first fetcher", (*herdTrial).slowFirst},
		{"stalled", "two clients stop reading", (*herdTrial).stalled},
		{"busy", "full links", (*herdTrial).busy},
		{"slow-holder", "slow holder", (*herdTrial).slowHolder},
		{"ranges", "ranges, then the whole", (*herdTrial).ranges},
		{"abandoned", "abandoned and repeated", (*herdTrial).abandoned},
		{"two-repositories", "one blob in two repositories", (*herdTrial).twoRepositories},
	}
)

// A herdRun is the experiment under way.
type herdRun struct {
	*run
	setup herd.Setup
	// alone is the time of one download with no cache and no company.
	alone time.Duration
}

// A herdBuild is a dcc binary that takes part.
type herdBuild struct {
	program string
	// prefix starts the names of its measures.
	prefix string
}

// herd measures how long a room of machines takes to get one large file.
func (r *run) herd() error {
	r.Title = "A room of machines gets one file"
	if err := lan.Available(); err != nil {
		r.Measures = []report.Measure{}
		r.Method = fmt.Sprintf("This was not measured, because it needs to shape links: %v.", err)
		return nil
	}
	h := &herdRun{run: r, setup: herd.Standard(r.Program, 1)}
	sizes, further, furtherSize := []int{4, 12, 24}, furtherCases, 12
	if r.Quick {
		h.setup.Size = 2 << 20
		sizes, further = []int{3, 5}, nil
	}
	builds, err := r.herdBuilds()
	if err != nil {
		return err
	}
	h.describe()
	r.expect(1 + len(sizes) + len(builds)*(len(sizes)*len(scalingCases)+len(further)))
	if err := h.measureAlone(); err != nil {
		return err
	}
	if err := h.scale(builds, sizes); err != nil {
		return err
	}
	for _, c := range further {
		for _, build := range builds {
			if _, err := h.try(c, build, furtherSize); err != nil {
				return err
			}
		}
	}
	return nil
}

// herdBuilds returns this dcc, and the other builds among the rivals.
func (r *run) herdBuilds() ([]herdBuild, error) {
	builds := []herdBuild{{program: r.Program}}
	for _, rival := range r.Against {
		if !rig.IsBuild(rival) {
			continue
		}
		program, err := rig.Find(rival)
		if err != nil {
			return nil, err
		}
		builds = append(builds, herdBuild{program: program, prefix: rival + ", "})
	}
	return builds, nil
}

func (h *herdRun) describe() {
	s := h.setup
	h.Method = fmt.Sprintf("Each machine is a network namespace with a dcc node, and asks for one file of %s. Every link has %v in both directions and a queue of %v, "+
		"and so has the origin's, except that a fast origin has %v. TCP uses %s. A time is that of the slowest machine that was left unharmed, and every byte is checked. "+
		"Copies are what passed the origin's link, without packet headers. Each case runs once, in a new cluster.",
		humanize.IBytes(uint64(s.Size)), s.Rate, s.Links.Queue, fastOrigin*s.Rate, s.Links.CongestionControl())
	if !herd.HasBitTorrent() {
		h.Method += " BitTorrent is left out, because aria2c is not installed."
	}
}

func (h *herdRun) measureAlone() error {
	setup := h.setup
	setup.Machines = 1
	result, err := setup.Uncached(h.ctx)
	if err != nil {
		return err
	}
	h.alone = result.Slowest()
	h.Add("one download alone", "s", h.alone.Seconds())
	h.step()
	return nil
}

// scale runs the cases that are measured at every size, and plots them.
func (h *herdRun) scale(builds []herdBuild, sizes []int) error {
	figure := report.Figure{Title: "The slowest machine's time, and the number of machines", Axis: "machines", Quantity: "seconds"}
	for _, size := range sizes {
		figure.Groups = append(figure.Groups, fmt.Sprint(size))
	}
	figure.Series = []report.Series{{Name: "one download alone", Values: slices.Repeat([]float64{h.alone.Seconds()}, len(sizes))}}
	plot := func(c herdCase, build herdBuild) error {
		series, err := h.series(c, build, sizes)
		figure.Series = append(figure.Series, series)
		return err
	}
	for _, c := range scalingCases {
		for _, build := range builds {
			if err := plot(c, build); err != nil {
				return err
			}
		}
	}
	if herd.HasBitTorrent() {
		if err := plot(torrentCase, builds[0]); err != nil {
			return err
		}
	}
	h.Figures = append(h.Figures, figure)
	return nil
}

// series runs one case at each size, and compares the largest two.
func (h *herdRun) series(c herdCase, build herdBuild, sizes []int) (report.Series, error) {
	series := report.Series{Name: build.prefix + c.title}
	for _, size := range sizes {
		slowest, err := h.try(c, build, size)
		if err != nil {
			return series, err
		}
		series.Values = append(series.Values, slowest.Seconds())
	}
	last := len(sizes) - 1
	h.AddHeadline(fmt.Sprintf("%s: %d machines to %d", series.Name, sizes[last], sizes[last-1]), "ratio", series.Values[last]/series.Values[last-1])
	return series, nil
}

// try runs one case, and returns its slowest machine's time if it has one.
func (h *herdRun) try(c herdCase, build herdBuild, machines int) (time.Duration, error) {
	t := &herdTrial{ctx: h.ctx, setup: h.setup, alone: h.alone, results: &h.Experiment}
	t.label = fmt.Sprintf("%s%s, %d machines", build.prefix, c.title, machines)
	t.setup.Program = build.program
	t.setup.Machines = machines
	if err := c.run(t); err != nil {
		return 0, fmt.Errorf("%s: %w", t.label, err)
	}
	h.step()
	return t.slowest, nil
}

package accuracy

import (
	"context"
	"math"
	"math/rand/v2"
	"path/filepath"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

const year = 365 * 24 * time.Hour

func near(t *testing.T, what string, got, want, within float64) {
	t.Helper()
	if !(math.Abs(got-want) <= within) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestPriorsAreThePapersFamilies(t *testing.T) {
	valid := func(p Prior, confirmed, elapsed time.Duration) float64 {
		return new(Model).Curve(Class{Prior: p}).Valid(confirmed, elapsed)
	}
	near(t, "uniform, at its mean", valid(Prior{Uniform, time.Hour, 0}, 0, time.Hour), 0.5, 1e-6)
	near(t, "uniform, once confirmed", valid(Prior{Uniform, time.Hour, 0}, time.Hour, time.Hour/2), 0.5, 1e-6)
	near(t, "exponential, at any age", valid(Prior{Exponential, time.Hour, 0}, year, time.Hour), 1/math.E, 1e-6)
	near(t, "gamma of shape 2", valid(Prior{Gamma, time.Hour, 2}, 0, time.Hour), 3*math.Exp(-2), 1e-3)
	// Just off the default, so that the sum is worked out.
	near(t, "the untaught lifetime", new(Model).Curve(Class{}).Lifetime(1000*time.Second, Default+1e-9, year).Seconds(), 100, 0.3)
}

func TestLifetimeDeliversWhatIsWanted(t *testing.T) {
	for _, p := range []Prior{{}, {Uniform, time.Hour, 0}, {Exponential, time.Hour, 0}, {Gamma, time.Hour, 30}} {
		for _, wanted := range []float64{0.5, 0.8, 0.99} {
			for _, age := range []time.Duration{time.Minute, time.Hour, 100 * time.Hour} {
				c, mean := new(Model).Curve(Class{Prior: p}), 0.0
				lifetime := c.Lifetime(age, wanted, year)
				for i := range time.Duration(1000) {
					mean += c.Valid(age, lifetime*(2*i+1)/2000) / 1000
				}
				near(t, "the mean accuracy", mean, wanted, (1-wanted)/10)
			}
		}
	}
}

func TestNodesLearnFromEachOtherAndRemember(t *testing.T) {
	posted := map[uint16][]byte{}
	board := func(_ context.Context, number uint16, change func([]byte) []byte) error {
		posted[number] = change(posted[number])
		return nil
	}
	var nodes [3]Model
	k, random := Class{ID: 7}, rand.New(rand.NewPCG(1, 1))
	for i := range 4000 { // changes come every hour on average, whatever the age
		age := time.Duration(random.ExpFloat64() * float64(time.Hour))
		nodes[i%2].Observe(k, Validation{Unchanged: age, Elapsed: 10 * time.Minute, Changed: random.ExpFloat64() < 1.0/6})
		nodes[i%2].Share(t.Context(), board)
	}
	nodes[2].Curve(k)
	nodes[2].Share(t.Context(), board)
	path, restarted := filepath.Join(t.TempDir(), "lifetimes"), &Model{}
	Check(nodes[2].Save(path))
	Check(restarted.Load(path))
	near(t, "the validations", float64(restarted.Curve(k).Validations), 4000, 0)
	near(t, "the chance of an hour", restarted.Curve(k).Valid(30*time.Minute, time.Hour), 1/math.E, 0.05)

	clear(posted)
	fresh := &Model{}
	fresh.Observe(k, Validation{Unchanged: time.Hour, Elapsed: time.Minute})
	fresh.Share(t.Context(), board)
	nodes[0].Observe(k, Validation{Unchanged: time.Hour, Elapsed: time.Minute})
	nodes[0].Share(t.Context(), board)
	if nodes[0].Curve(k).Validations < 3999 {
		t.Error("a board that started again empty made a node forget")
	}
}

func FuzzModel(f *testing.F) {
	f.Add(append([]byte{format, 1}, wire.Frame(nil, (&record{tally: tally{count: 1}}).visit)[wire.FrameHeader:]...))
	f.Add(wire.Encode(laterFile().visit))
	f.Add([]byte("dcc lifetimes 2\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		m := &Model{}
		_ = m.decode(data)
		for k := range m.classes {
			if lifetime := m.Curve(k).Lifetime(time.Hour, 0.8, year); lifetime < 0 || lifetime > year {
				t.Errorf("a lifetime of %v", lifetime)
			}
		}
	})
}

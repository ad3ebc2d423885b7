// Package accuracy estimates how likely a copy is to be current, where its origin
// gives no lifetime. It follows chapter 7 of Xerox PARC's report CSL-85-1: with S
// the survival function of a class of documents, a copy that was confirmed at age v
// is still valid at age t with probability S(t)/S(v). Ages count from the last change.
package accuracy

import (
	"math"
	"time"

	"github.com/dcc-cache/dcc/internal/net/wire"
)

// Default is the accuracy at which an untaught class gets a tenth of its age as its lifetime.
const Default = 0.9

// A Family is a shape of the distribution of lifetimes.
type Family uint8

// The families. The numbers are stored.
const (
	// TenPercent is the power law under which a copy's worth lasts in proportion to its age.
	TenPercent Family = iota
	Uniform
	Exponential
	Gamma
)

// MaxShape bounds the shape of a gamma distribution.
const MaxShape = 100

// A Prior is what is assumed of a class before anything is learned.
type Prior struct {
	Family Family
	Mean   time.Duration
	Shape  uint8
}

// A Class is documents that are taken to change alike.
type Class struct {
	ID uint64
	Prior
}

// Visit encodes or decodes k.
func (k *Class) Visit(c *wire.Codec) {
	wire.Fixed(c, &k.ID)
	wire.Uint(c, &k.Family)
	k.visitParameters(c)
}

func (k *Class) visitParameters(c *wire.Codec) {
	wire.Int(c, &k.Mean)
	wire.Uint(c, &k.Shape)
	c.Require(k.Family <= Gamma && k.Shape <= MaxShape && (k.Family == TenPercent || k.Mean > 0))
}

// power makes the mean of x^-power over 1 to 1.1 equal to Default.
const power = 2.2142

// hazard returns -ln S, up to a constant, at an age in seconds.
func (p Prior) hazard(age float64) float64 {
	x := age / p.Mean.Seconds()
	switch p.Family {
	case Uniform:
		// A document that has outlived the distribution must still have a chance, or nothing could be learned of it.
		const end = 0.99
		return -math.Log1p(-min(x/2, end)) + max(x/2-end, 0)/(1-end)
	case Exponential:
		return x
	case Gamma:
		x *= float64(p.Shape)
		logSum, logTerm := 0.0, 0.0
		for i := 1.0; i < float64(p.Shape); i++ {
			logTerm += math.Log(x / i)
			logSum = max(logSum, logTerm) + math.Log1p(math.Exp(-math.Abs(logSum-logTerm)))
		}
		return x - logSum + x/1e4 // likewise for one that changes far too early
	default:
		return power * math.Log(max(age, 1e-3))
	}
}

// Ages fall into bins, three for each doubling from a second to over ten years.
const (
	binsPerOctave = 3
	bins          = 88
)

func binOf(age float64) int {
	if age < 1 {
		return 0
	}
	return min(1+int(binsPerOctave*math.Log2(age)), bins-1)
}

func startOf(bin int) float64 {
	if bin == 0 {
		return 0
	}
	return math.Exp2(float64(bin-1) / binsPerOctave)
}

// A tally has, for each bin, the changes that were found and those that the prior expected.
type tally struct {
	found, expected [bins]float32
	// count is of all the validations that it has ever taken in.
	count uint64
}

// memory is about how many changes a bin remembers, so that a class can change its ways.
const memory = 400

func (t *tally) add(other *tally) {
	for b := range bins {
		t.found[b], t.expected[b] = t.found[b]+other.found[b], t.expected[b]+other.expected[b]
		if over := max(t.found[b]/memory, t.expected[b]/(50*memory)); over > 1 {
			t.found[b], t.expected[b] = t.found[b]/over, t.expected[b]/over
		}
	}
	t.count += other.count
}

func (t *tally) visit(c *wire.Codec) {
	wire.Uint(c, &t.count)
	for _, values := range []*[bins]float32{&t.found, &t.expected} {
		for b := range values {
			bits := math.Float32bits(values[b])
			wire.Uint(c, &bits)
			values[b] = math.Float32frombits(bits)
			c.Require(values[b] >= 0 && values[b] < 1e9)
		}
	}
}

// A Curve is the survival function of a class: its prior, with the hazard in each bin scaled to what was found.
// It is immutable.
type Curve struct {
	prior Prior
	// Validations is how many it was learned from.
	Validations uint64
	// In each bin, -ln S is offset + scale × the prior's.
	scale, offset [bins]float64
}

func newCurve(prior Prior, t *tally) *Curve {
	// The prior weighs as much as this many changes.
	const weight = 1
	c, found, expected := &Curve{prior: prior, Validations: t.count}, 0.0, 0.0
	for b := range bins {
		found, expected = found+float64(t.found[b]), expected+float64(t.expected[b])
	}
	// A bin with little evidence follows its class, though not far towards longer lives:
	// that old documents stay says little of new ones.
	usual := max((found+weight)/(expected+weight), 0.5)
	for b := range bins {
		c.scale[b] = (float64(t.found[b]) + weight) / (float64(t.expected[b]) + weight/usual)
		if b > 0 {
			c.offset[b] = c.offset[b-1] + (c.scale[b-1]-c.scale[b])*prior.hazard(startOf(b))
		}
	}
	return c
}

func (c *Curve) hazard(age float64) float64 {
	b := binOf(age)
	return c.offset[b] + c.scale[b]*c.prior.hazard(age)
}

// Valid returns the probability that a copy is current, elapsed after it was confirmed at the age unchanged.
func (c *Curve) Valid(unchanged, elapsed time.Duration) float64 {
	return min(math.Exp(c.hazard(unchanged.Seconds())-c.hazard(unchanged.Seconds()+max(elapsed, 0).Seconds())), 1)
}

// Lifetime returns for how long, up to most, such a copy can be used so that the share wanted of its hits are current.
func (c *Curve) Lifetime(unchanged time.Duration, wanted float64, most time.Duration) time.Duration {
	if wanted >= 1 {
		return 0
	}
	if c.Validations == 0 && c.prior.Family == TenPercent && wanted == Default {
		return min(unchanged/10, most)
	}
	// The mean of Valid falls as the period grows, so it is summed up in growing steps until it is too low.
	from := unchanged.Seconds()
	start := c.hazard(from)
	var period, sum, last = 0.0, 0.0, 1.0
	step := max(from, c.prior.Mean.Seconds(), 1)
	for step > 1e-3 && c.hazard(from+step)-start > (1-wanted)/8 {
		step /= 4
	}
	for step /= 4; period < most.Seconds(); step = max(step, period/24) {
		valid := math.Exp(start - c.hazard(from+period+step))
		next := sum + step*(last+valid)/2
		if before, after := sum-wanted*period, next-wanted*(period+step); after < 0 {
			return min(time.Duration((period+step*before/(before-after))*float64(time.Second)), most)
		}
		period, sum, last = period+step, next, valid
	}
	return most
}

// A Validation is what the origin said, Elapsed after a copy was last confirmed at the age Unchanged.
type Validation struct {
	Unchanged, Elapsed time.Duration
	Changed            bool
	// Latest is how long ago the latest change was, if Dated.
	Latest time.Duration
	Dated  bool
}

// weigh adds a validation to t. One that found a change does not say when the
// first came, so that is shared among the bins as the curve expects: one step of EM.
func (c *Curve) weigh(t *tally, v Validation) {
	from, to := v.Unchanged.Seconds(), (v.Unchanged + v.Elapsed).Seconds()
	dated := v.Changed && v.Dated && v.Latest >= 0 && v.Latest < v.Elapsed
	if dated {
		to -= v.Latest.Seconds()
	}
	// For each bin: its hazard, the weight of a first change in it, and the hazard lived through before that.
	var risk, weight, lived [bins]float64
	first, last, start, total := binOf(from), binOf(to), c.hazard(from), 0.0
	for b := first; b <= last; b++ {
		low, high := max(from, startOf(b)), to
		if b < last {
			high = startOf(b + 1)
		}
		risk[b] = c.hazard(high) - c.hazard(low)
		if !v.Changed || !(risk[b] > 0) {
			continue
		}
		weight[b] = math.Exp(start-c.hazard(low)) * -math.Expm1(-risk[b])
		lived[b] = 1 - risk[b]/math.Expm1(risk[b])
		if dated {
			// Another change must have followed, at just the date given; or else the first was that one.
			weight[b] *= (c.hazard(to-low) - c.hazard(to-high)) / (high - low)
			if only := math.Exp(start-c.hazard(to)) * risk[b] / (high - low); b == last {
				lived[b], weight[b] = (lived[b]*weight[b]+risk[b]*only)/(weight[b]+only), weight[b]+only
			}
		}
		total += weight[b]
	}
	if v.Changed && !(total > 0) {
		return
	}
	t.count++
	for b, later := first, 1.0; b <= last; b++ {
		if here := weight[b] / total; here > 0 {
			t.found[b], t.expected[b], later = t.found[b]+float32(here), t.expected[b]+float32(here*lived[b]/c.scale[b]), max(later-here, 0)
		}
		t.expected[b] += float32(later * max(risk[b], 0) / c.scale[b])
	}
}

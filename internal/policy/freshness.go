package policy

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dcc-cache/dcc/internal/accuracy"
)

// ParseDuration also takes whole days, which lifetimes are often counted in.
func ParseDuration(key, text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if number, inDays := strings.CutSuffix(text, "d"); inDays {
		var days uint64
		days, err = strconv.ParseUint(number, 10, 16)
		d = time.Duration(days) * 24 * time.Hour
	}
	if err != nil || d < 0 {
		return 0, fmt.Errorf(`%s %q is not a duration: write it like "90s", "24h" or "7d"`, key, text)
	}
	return d, nil
}

// ParseAccuracy reads a wanted accuracy.
func ParseAccuracy(text string) (float64, error) {
	wanted, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || !(wanted > 0 && wanted <= 1) {
		return 0, fmt.Errorf("%q is not an accuracy: give a number above 0 and up to 1, like 0.99", text)
	}
	return wanted, nil
}

var families = []string{"exponential", "uniform", "gamma"}

func (r *Rule) compilePrior() (p accuracy.Prior, err error) {
	family, err := choose("family", r.Family, families)
	switch {
	case err != nil:
		return p, err
	case r.Estimate == "" && (r.Family != "" || r.Shape != 0):
		return p, errors.New(`family and shape describe an estimate: add the mean time between changes, like estimate = "6h"`)
	case r.Estimate == "":
		return p, nil
	case r.Lifetime != "" || r.Immutable || r.Heuristic != nil && !*r.Heuristic:
		return p, errors.New("estimate has no use beside lifetime, immutable or heuristic = false: keep one")
	case r.Shape != 0 && r.Family != "gamma":
		return p, errors.New(`only the gamma family has a shape: add family = "gamma"`)
	case r.Shape < 0 || r.Shape > accuracy.MaxShape:
		return p, fmt.Errorf("shape is %d: give a whole number from 1 to %d, the higher the more regular the changes", r.Shape, accuracy.MaxShape)
	}
	p.Family = []accuracy.Family{accuracy.Exponential, accuracy.Uniform, accuracy.Gamma}[family]
	if p.Family == accuracy.Gamma {
		p.Shape = uint8(cmp.Or(r.Shape, 2))
	}
	p.Mean, err = ParseDuration("estimate", r.Estimate)
	if err == nil && p.Mean < time.Second {
		err = errors.New(`estimate is under a second: for a document that must always be validated, use lifetime = "0s"`)
	}
	return p, err
}

// Prefetch says what is fetched before a client asks for it.
type Prefetch struct {
	// Refresh validates a popular document before it expires.
	Refresh bool
	// Resources fetches what a page embeds.
	Resources bool
}

// ParsePrefetch reads a list of kinds.
func ParsePrefetch(kinds []string) (p Prefetch, err error) {
	for _, kind := range kinds {
		i, err := choose("prefetch", kind, []string{"none", "refresh", "resources"})
		if err != nil {
			return p, err
		}
		p.Refresh, p.Resources = p.Refresh || i == 1, p.Resources || i == 2
	}
	return p, nil
}

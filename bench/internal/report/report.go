// Package report is the results of a run, as a table, JSON and HTML.
package report

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"text/tabwriter"
)

// A Report is one run.
type Report struct {
	Machine     string       `json:"machine"`
	Experiments []Experiment `json:"experiments"`
}

// An Experiment is one group of measures.
type Experiment struct {
	Name     string    `json:"name"`
	Title    string    `json:"title"`
	Method   string    `json:"method"`
	Measures []Measure `json:"measures"`
	// Thesis is what the thesis found.
	Thesis  string   `json:"thesis,omitempty"`
	Figures []Figure `json:"-"`
	// Headlines has the measures with which the report opens.
	Headlines []Measure `json:"-"`
}

// A Measure is a summary of samples, or one value, which is then all three.
type Measure struct {
	Name   string  `json:"name"`
	Unit   string  `json:"unit"`
	Count  int     `json:"count"`
	Mean   float64 `json:"mean"`
	Median float64 `json:"median"`
	P99    float64 `json:"p99"`
}

// summarise returns the measure of some samples.
func summarise(name, unit string, samples ...float64) Measure {
	m := Measure{Name: name, Unit: unit, Count: len(samples)}
	if m.Count == 0 {
		return m
	}
	sorted := slices.Sorted(slices.Values(samples))
	for _, sample := range sorted {
		m.Mean += sample / float64(m.Count)
	}
	m.Median, m.P99 = (sorted[(m.Count-1)/2]+sorted[m.Count/2])/2, sorted[(99*m.Count+99)/100-1]
	return m
}

// Add adds the measure of some samples, unless there are none that are numbers, and returns it.
func (e *Experiment) Add(name, unit string, samples ...float64) Measure {
	m := summarise(name, unit, samples...)
	if m.Count > 0 && !math.IsNaN(m.Mean) && !math.IsInf(m.Mean, 0) {
		e.Measures = append(e.Measures, m)
	}
	return m
}

// AddHeadline is Add for a measure that also goes into the report's summary.
func (e *Experiment) AddHeadline(name, unit string, samples ...float64) Measure {
	before := len(e.Measures)
	m := e.Add(name, unit, samples...)
	e.Headlines = append(e.Headlines, e.Measures[before:]...)
	return m
}

// Cells returns the mean, the median, the 99th percentile and the count. One value shows once.
func (m Measure) Cells() [4]string {
	show := func(v float64) string {
		digits := 0
		for limit := 100.0; math.Abs(v) < limit && digits < 3; limit /= 10 {
			digits++
		}
		return strconv.FormatFloat(v, 'f', digits, 64)
	}
	if m.Count == 1 {
		return [4]string{1: show(m.Median)}
	}
	return [4]string{show(m.Mean), show(m.Median), show(m.P99), strconv.Itoa(m.Count)}
}

// Print writes the experiment as a table.
func (e *Experiment) Print(w io.Writer) error {
	_, _ = fmt.Fprintf(w, "%s\n%s\n\n", e.Title, e.Method)
	if len(e.Measures) == 0 {
		return nil
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "\tUNIT\tMEAN\tMEDIAN\tP99\tSAMPLES")
	for _, m := range e.Measures {
		c := m.Cells()
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", m.Name, m.Unit, c[0], c[1], c[2], c[3])
	}
	_, _ = fmt.Fprintln(table)
	return table.Flush()
}

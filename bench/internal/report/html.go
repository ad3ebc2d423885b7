package report

import (
	"bytes"
	"cmp"
	_ "embed"
	"encoding/base64"
	"html/template"
	"image/color"
	"io"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
)

// A Figure is a bar chart, with a group of bars for each of Groups.
type Figure struct {
	Title, Axis string
	// Quantity labels the values. If it is empty, they are mean latencies.
	Quantity string
	Groups   []string
	Series   []Series
}

// A Series has a value for each group.
type Series struct {
	Name   string
	Values []float64
}

// palette can be told apart with any kind of colour vision.
var palette = []color.RGBA{
	{0, 114, 178, 255}, {230, 159, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255},
	{86, 180, 233, 255}, {213, 94, 0, 255}, {240, 228, 66, 255}, {0, 0, 0, 255},
}

// Image returns the figure as a data URL.
func (f Figure) Image() (template.URL, error) {
	const width, height = 7 * vg.Inch, 3.2 * vg.Inch
	p := plot.New()
	p.X.Label.Text, p.Y.Label.Text, p.Legend.Top, p.Legend.Left = f.Axis, cmp.Or(f.Quantity, "mean latency, ms"), true, true
	p.NominalX(f.Groups...)
	barWidth := min(width*0.7/vg.Length(len(f.Groups)*len(f.Series)), 50)
	for i, s := range f.Series {
		bars, err := plotter.NewBarChart(plotter.Values(s.Values), barWidth)
		if err != nil {
			return "", err
		}
		bars.Color, bars.LineStyle.Width = palette[i%len(palette)], 0
		bars.Offset = barWidth * (vg.Length(i) - vg.Length(len(f.Series)-1)/2)
		// Hits are too short to read off the axis, so each bar has its number.
		var tops plotter.XYLabels
		for x, v := range s.Values {
			if v > 0 {
				tops.XYs, tops.Labels = append(tops.XYs, plotter.XY{X: float64(x), Y: v}), append(tops.Labels, short(v))
			}
		}
		labels, err := plotter.NewLabels(tops)
		if err != nil {
			return "", err
		}
		for j := range labels.TextStyle {
			labels.TextStyle[j].XAlign, labels.TextStyle[j].Font.Size = -0.5, 8
		}
		labels.Offset = vg.Point{X: bars.Offset, Y: 2}
		p.Add(bars, labels)
		if len(f.Series) > 1 {
			p.Legend.Add(s.Name, bars)
		}
	}
	p.X.Min, p.X.Max, p.Y.Min, p.Y.Max = -0.5, float64(len(f.Groups))-0.5, 0, p.Y.Max*(1.1+0.12*float64(len(f.Series)-1))
	svg, err := p.WriterTo(width, height, "svg")
	var buf bytes.Buffer
	if err == nil {
		_, err = svg.WriteTo(&buf)
	}
	return template.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(buf.Bytes())), err //nolint:gosec // an image runs no script
}

func short(v float64) string {
	if v < 10 {
		return strconv.FormatFloat(v, 'g', 2, 64)
	}
	return strconv.FormatFloat(v, 'f', 0, 64)
}

//go:embed report.html
var page string

// WriteHTML writes the report as one page that needs no other file.
func (r *Report) WriteHTML(w io.Writer) error {
	return template.Must(template.New("").Parse(page)).Execute(w, r)
}

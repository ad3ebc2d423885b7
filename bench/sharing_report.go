package bench

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dcc-cache/dcc/bench/internal/playback"
	"github.com/dcc-cache/dcc/internal/admin"
)

// listedLosses is how many of the largest losses the report names.
const listedLosses = 10

// A saving adds up a user's outcomes.
type saving struct {
	all, ceiling, saved amount
	// savedOfCeiling leaves out what was saved beyond the ceiling, so that no such gain hides a loss.
	savedOfCeiling float64
	unasked, wrong float64
}

type amount struct{ requests, bytes float64 }

func savingOf(outcomes []playback.Outcome) (s saving) {
	for _, o := range outcomes {
		size, saved := float64(o.Bytes), float64(o.Bytes-lost(o))
		s.all.requests++
		s.all.bytes += size
		s.saved.bytes += saved
		if o.InCeiling() {
			s.ceiling.requests++
			s.ceiling.bytes += size
			s.savedOfCeiling += saved
		}
		switch {
		case o.Fault != nil:
			s.wrong++
		case o.Cost.Requests == 0:
			s.unasked++
			s.saved.requests++
		case o.Cost.Replies == 0 && (saved > 0 || size == 0):
			s.saved.requests++
		}
	}
	return s
}

// lost returns the bytes that a request cost the origin, which can be more than its body has. A wrong reply saves nothing.
func lost(o playback.Outcome) int64 {
	if o.Fault != nil {
		return max(o.Bytes, o.Cost.Bytes)
	}
	return o.Cost.Bytes
}

func (r *run) reportSharing(results []sharingResult) {
	var total sharingResult
	for _, result := range results {
		total.dcc = append(total.dcc, result.dcc...)
		total.squid = append(total.squid, result.squid...)
		total.misses = append(total.misses, result.misses...)
	}
	dcc := savingOf(total.dcc)
	r.Add("Requests", "count", dcc.all.requests)
	r.Add("Bytes with no cache", "kB", dcc.all.bytes/1000)
	r.AddHeadline("Ceiling: bytes", "%", 100*dcc.ceiling.bytes/dcc.all.bytes)
	r.Add("Ceiling: requests", "%", 100*dcc.ceiling.requests/dcc.all.requests)
	r.reportSaving("dcc", dcc)
	if len(total.squid) > 0 {
		r.reportSaving("Squid", savingOf(total.squid))
		r.reportFaults(total.squid)
	}
	r.reportReasons(total.misses, dcc)
	r.reportLosses(total.dcc)
	if len(results) == 1 {
		return
	}
	for _, result := range results {
		s := savingOf(result.dcc)
		r.Add(result.name+": ceiling", "% of bytes", 100*s.ceiling.bytes/s.all.bytes)
		r.Add(result.name+": dcc", "% of ceiling", 100*s.savedOfCeiling/s.ceiling.bytes)
		s = savingOf(result.squid)
		r.Add(result.name+": Squid", "% of ceiling", 100*s.savedOfCeiling/s.ceiling.bytes)
	}
}

func (r *run) reportSaving(cache string, s saving) {
	r.AddHeadline(cache+": bytes saved", "%", 100*s.saved.bytes/s.all.bytes)
	r.AddHeadline(cache+": the ceiling's bytes saved", "% of ceiling", 100*s.savedOfCeiling/s.ceiling.bytes)
	r.Add(cache+": requests answered from a copy", "%", 100*s.saved.requests/s.all.requests)
	r.Add(cache+": requests that never reached the origin", "%", 100*s.unasked/s.all.requests)
	r.Add(cache+": wrong or failed replies", "count", s.wrong)
}

// reportFaults names the first of Squid's wrong replies, so that a reader can judge whose fault they are.
func (r *run) reportFaults(outcomes []playback.Outcome) {
	if i := slices.IndexFunc(outcomes, func(o playback.Outcome) bool { return o.Fault != nil }); i >= 0 {
		r.Method += fmt.Sprintf(" Squid's first wrong reply was for %s: %.80s.", shortURL(outcomes[i].URL), outcomes[i].Fault)
	}
}

// reportReasons divides the bytes that were not saved by the node's reasons. The origin sent the remainder to the node alone.
func (r *run) reportReasons(misses []admin.Miss, s saving) {
	bytes := map[string]float64{}
	var meanings []string
	remainder := s.all.bytes - s.saved.bytes
	for _, miss := range misses {
		bytes[miss.Meaning] += float64(miss.Bytes)
		remainder -= float64(miss.Bytes)
		if miss.Bytes > 0 && !slices.Contains(meanings, miss.Meaning) {
			meanings = append(meanings, miss.Meaning)
		}
	}
	slices.SortStableFunc(meanings, func(a, b string) int { return cmp.Compare(bytes[b], bytes[a]) })
	for _, meaning := range meanings {
		r.Add("Not saved: "+meaning, "% of bytes", 100*bytes[meaning]/s.all.bytes)
	}
	if remainder > 0 {
		r.Add("Not saved: The node asked for it, to check a copy", "% of bytes", 100*remainder/s.all.bytes)
	}
}

// reportLosses names the largest bodies within the ceiling that the origin sent again.
func (r *run) reportLosses(outcomes []playback.Outcome) {
	losses := slices.DeleteFunc(slices.Clone(outcomes), func(o playback.Outcome) bool { return lost(o) == 0 || !o.InCeiling() })
	slices.SortStableFunc(losses, func(a, b playback.Outcome) int { return cmp.Compare(lost(b), lost(a)) })
	for _, o := range losses[:min(len(losses), listedLosses)] {
		r.Add("Lost: "+shortURL(o.URL), "kB", float64(lost(o))/1000)
	}
}

// printable escapes what a terminal would act on, and all else that is not ASCII.
func printable(text string) string {
	quoted := strconv.QuoteToASCII(text)
	return quoted[1 : len(quoted)-1]
}

// shortURL leaves out the query, which may hold a secret, and the middle of a long path.
func shortURL(url string) string {
	const half = 34
	text, _, _ := strings.Cut(printable(url), "?")
	if len(text) <= 2*half+3 {
		return text
	}
	return fmt.Sprintf("%s...%s", text[:half], text[len(text)-half:])
}

package dashboard

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"strconv"
	"time"

	"github.com/dcc-cache/dcc/internal/admin"
	"github.com/dcc-cache/dcc/internal/traffic"
)

const (
	maxRecent    = 30
	maxDocuments = 100
	// listPatience keeps a search of a very large cache from taking a core.
	listPatience = time.Second
)

type state struct {
	admin.Status
	Homes []string `json:"homes"`
	// Series has the counts of each period of Step seconds, up to Now.
	Series [traffic.Periods]traffic.Counts `json:"series"`
	Step   int64                           `json:"step"`
	Now    int64                           `json:"now"`
	Recent []request                       `json:"recent"`
	// Locked says that the request lacked the key, and so all URLs and hosts are left out.
	Locked bool `json:"locked"`
}

type request struct {
	Ended   time.Time `json:"ended"`
	Method  string    `json:"method"`
	URL     string    `json:"url"`
	Status  int       `json:"status"`
	Bytes   int64     `json:"bytes"`
	Source  string    `json:"source"`
	Refusal string    `json:"refusal"`
}

func (p *Pages) state(w http.ResponseWriter, r *http.Request) {
	step, _ := strconv.Atoi(r.URL.Query().Get("range"))
	step = min(max(step, 0), len(traffic.Steps)-1)
	now := time.Now()
	s := state{
		Status: p.config.Status(), Homes: p.config.Homes(), Locked: !p.config.Admits(r),
		Series: p.config.Traffic.Series(step, now), Step: traffic.Steps[step], Now: now.Unix(), Recent: []request{},
	}
	if s.Locked {
		s.Warnings = withoutURLs(s.Warnings)
	} else {
		s.Recent = p.recent()
	}
	send(w, s, nil)
}

func (p *Pages) recent() []request {
	all := p.config.Traffic.Recent()
	latest := []request{}
	for _, r := range all[:min(len(all), maxRecent)] {
		latest = append(latest, request{r.Ended, r.Method, r.ShortURL(), r.Status, r.Bytes, r.Source.String(), r.Refusal})
	}
	return latest
}

type listing struct {
	admin.Listing
	Locked bool `json:"locked"`
}

func (p *Pages) documents(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), listPatience)
	defer cancel()
	query := r.URL.Query()
	wanted := admin.ListRequest{Sort: cmp.Or(query.Get("sort"), "url"), Limit: maxDocuments}
	locked := !p.config.Admits(r)
	if !locked { // The number of matches alone would give a URL away, letter by letter.
		wanted.Search = query.Get("search")
	}
	found, err := p.config.List(ctx, wanted)
	if locked {
		found.Documents = []admin.Document{}
	}
	send(w, listing{found, locked}, err)
}

func (p *Pages) purge(w http.ResponseWriter, r *http.Request) {
	if !p.config.Admits(r) {
		http.Error(w, "this needs the node's key: open the link that `dcc dashboard` prints", http.StatusUnauthorized)
		return
	}
	var wanted admin.PurgeRequest
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 1<<20)).Decode(&wanted); err != nil {
		http.Error(w, `the request must be JSON, like {"url": "http://example.org/"}`, http.StatusBadRequest)
		return
	}
	result, err := p.config.Purge(r.Context(), wanted)
	send(w, result, err)
}

func send[T any](w http.ResponseWriter, value T, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value) // the page sees a broken reply
}

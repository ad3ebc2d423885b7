package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/dashboard"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// testCountsOfRelease has a node's dashboard list a member of the last release, which tells no counts.
func testCountsOfRelease(t *testing.T, old string) {
	node := up(t, t.TempDir(), "--name", "new")
	upProgram(t, old, t.TempDir(), "--name", "old", "--join", strings.TrimSpace(node.run("invite")))
	Until(t, `new: "" true, old: "older" false, 1 counted`, func() (text string) {
		request := Must(http.NewRequestWithContext(t.Context(), http.MethodGet, node.proxies[0]+"/api/members", nil))
		response := Must((&http.Transport{DisableKeepAlives: true}).RoundTrip(request))
		defer func() { _ = response.Body.Close() }()
		var reply struct {
			Members []dashboard.Member `json:"members"`
			Counted int                `json:"counted"`
		}
		Check(json.NewDecoder(response.Body).Decode(&reply))
		for _, m := range reply.Members {
			text += fmt.Sprintf("%s: %q %t, ", m.Name, m.Unknown, m.Counts != nil)
		}
		return fmt.Sprint(text, reply.Counted, " counted")
	})
}

package doctor

import (
	"fmt"
	"strings"

	"github.com/dcc-cache/dcc/internal/admin"
)

// Settings names the members whose interception or rules differ from this node's.
func (r *Report) Settings(s admin.Status) {
	if differences := s.Differences(); len(differences) > 0 {
		const remedy = "Compare `dcc config --running` here and there. Then use `dcc config set`, or copy the rules and run `dcc reload`."
		r.add("settings", Warning, remedy, strings.Join(differences, " "))
		return
	}
	same, unknown := 0, 0
	for _, m := range s.Members {
		switch {
		case m.Name == s.Name || !m.Alive:
		case m.Rules == admin.Same:
			same++
		default:
			unknown++
		}
	}
	switch {
	case unknown > 0:
		r.add("settings", OK, "", fmt.Sprintf("No member is known to differ in interception or rules. Those of older releases do not say: %d of %d.", unknown, same+unknown))
	case same > 0:
		r.add("settings", OK, "", "All members that are up have the same interception and rules.")
	}
}

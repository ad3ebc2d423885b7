package doctor

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/testkit"
)

func TestWhatIsSetUpForAStoppedNodeGetsBothRemedies(t *testing.T) {
	listener := testkit.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Setenv("http_proxy", "http://"+listener.Addr().String())
	var r Report
	r.StrandedShell(t.Context(), "dcc up")
	if len(r) > 0 {
		t.Errorf("while the proxy answers, got %v", r)
	}
	testkit.Check(listener.Close())
	r.StrandedShell(t.Context(), "dcc up")
	r.Stranded([]string{"pip", "firefox", "system"}, "sudo systemctl start dcc")
	for _, want := range []string{"nothing answers", "dcc env --unset", "fail while the node is stopped: pip.", "stopped: firefox.", "systemctl start dcc", "dcc setup --undo"} {
		if !strings.Contains(fmt.Sprint(r), want) {
			t.Errorf("%q is not in %v", want, r)
		}
	}
}

package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

var (
	labMembers = flag.Int("lab-members", 3, "how many members the dashboard's lab has, of which a third are switched off")
	labTraffic = flag.Duration("lab-traffic", 0, "how long that lab has random traffic before its pictures are taken")
)

// A shownLab is the nodes and origins that a dashboard is to show. The page is that of nodes[0].
type shownLab struct {
	t             *testing.T
	nodes         []*process
	plain, secure *origin
	// release lets the origins finish the bodies of which they have sent half.
	release func()
}

func newShownLab(t *testing.T) *shownLab {
	released := make(chan struct{})
	l := &shownLab{t: t, release: sync.OnceFunc(func() { close(released) })}
	// A path ends in the body's size in KiB. One under /half/ pauses in the middle.
	files := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		kib := Must(strconv.Atoi(r.URL.Path[strings.LastIndexByte(r.URL.Path, '/')+1:]))
		half := make([]byte, kib<<9)
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Etag", `"1"`)
		w.Header().Set("Content-Length", strconv.Itoa(kib<<10))
		_, _ = w.Write(half)
		if strings.HasPrefix(r.URL.Path, "/half/") {
			_ = http.NewResponseController(w).Flush()
			select {
			case <-released:
			case <-r.Context().Done():
			}
		}
		_, _ = w.Write(half)
	})
	l.plain, l.secure = newOrigin(t, "http", files), newOrigin(t, "https", files)
	flags := []string{"--copies", "1", "--origin-ca", l.secure.roots}
	for i := range *labMembers {
		l.nodes = append(l.nodes, up(t, t.TempDir(), append(flags, "--name", fmt.Sprint("lab-", i+1))...))
		if i == 0 {
			flags = append(flags, "--join", strings.TrimSpace(l.nodes[0].run("invite")))
		}
	}
	for _, node := range l.nodes {
		node.sees(len(l.nodes), len(l.nodes))
	}
	t.Cleanup(l.release)
	return l
}

// begin returns once a reply's head has come. It then reads the body in the background, and closes the channel at its end.
func (l *shownLab) begin(node *process, target string) <-chan struct{} {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(Must(os.ReadFile(l.secure.roots)))
	transport := &http.Transport{Proxy: http.ProxyURL(Must(url.Parse(node.proxies[0]))), TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}
	response := Must(transport.RoundTrip(Must(http.NewRequestWithContext(l.t.Context(), http.MethodGet, target, nil))))
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_, _ = io.Copy(io.Discard, response.Body)
		_ = response.Body.Close()
	}()
	return ended
}

// browse has the nodes ask for packages, of which a few are popular, and now and then for something over HTTPS.
func (l *shownLab) browse(nodes []*process, duration time.Duration) {
	random := rand.New(rand.NewPCG(1, 2))
	popular := rand.NewZipf(random, 1.3, 3, 2000)
	for end := time.Now().Add(duration); time.Now().Before(end); time.Sleep(40 * time.Millisecond) {
		node, number := nodes[max(random.IntN(len(nodes)*3/2)-len(nodes)/2, 0)], popular.Uint64()
		target := fmt.Sprintf("%s/pool/package%d/%d", l.plain.url, number, 20+number*37%600)
		if random.IntN(20) == 0 {
			target = strings.Replace(l.secure.url, "origin", []string{"video", "mail"}[random.IntN(2)], 1) + "/500"
		}
		<-l.begin(node, target)
	}
}

// photographWidths checks that nothing is wider than the page, on a desktop and on a phone.
func (b tab) photographWidths(name string) {
	b.t.Helper()
	for _, width := range []int64{380, 1280} {
		Check(chromedp.Do(b.ctx, chromedp.EmulateViewport(width, 900)))
		b.is(`share.viewBox.baseVal.width === share.parentNode.clientWidth`, "true")
		b.is(`[...document.querySelectorAll("html, section, .scroll, .items")].filter(e => e.scrollWidth > e.clientWidth).map(e => e.outerHTML.slice(0, 80))`, "")
		b.photograph(fmt.Sprint(name, "-", width))
	}
}

// redText counts the elements that are in the colour of faults.
const redText = `document.querySelectorAll(".bad").length`

func TestDashboardShowsTheLab(t *testing.T) {
	t.Parallel()
	b, l := newTab(t), newShownLab(t)
	all, home, peer := len(l.nodes), l.nodes[0], l.nodes[1]
	b.open(home.proxies[0])

	<-l.begin(peer, l.plain.url+"/3072")
	<-l.begin(home, l.plain.url+"/3072")
	b.shows("#counted", fmt.Sprintf("Counts of %d members", all))
	counts := `[...document.querySelectorAll('#members [data-key=%s] :is(.version, .count)')].map(e => e.firstChild.data.replace(/^\d+ B$/, "few"))`
	version := home.status().Members[0].Version
	b.is(fmt.Sprintf(counts, "lab-1"), version+",3.0 MiB,100.0%,few,3.0 MiB")
	b.is(fmt.Sprintf(counts, "lab-2"), version+",3.0 MiB,0.0%,3.0 MiB,few")
	b.shows("#totals", "50.0%\nof 6.0 MiB")

	// A tunnel that is still open lowers the ratios.
	l.begin(home, l.secure.url+"/half/6144")
	b.shows("#totals", "33.3%\nof 9.0 MiB, including 3.0 MiB tunnelled")
	b.shows("#tunnelled", "of 6.0 MiB, including 3.0 MiB tunnelled")
	b.shows("#ratio", "50.0%")

	var on []*process
	for i, node := range l.nodes {
		if i%3 == 2 {
			node.stop()
		} else {
			on = append(on, node)
		}
	}
	b.shows("#health", fmt.Sprintf("%d of %d members up", len(on), all))
	b.shows("#off", fmt.Sprintf("%d off", all-len(on)))
	b.shows("#off-members", "lab-3")
	b.is(redText, "0")
	l.browse(on, *labTraffic)

	l.begin(peer, l.plain.url+"/half/followed.iso/8192")
	followed := l.begin(home, l.plain.url+"/half/followed.iso/8192")
	own := l.begin(home, l.plain.url+"/half/own.iso/4096?token=private")
	b.shows("#downloads li:first-child", "from lab-2")
	b.shows("#downloads li:first-child", "of 8.0 MiB")
	b.shows("#downloads li:last-child", "from origin")
	b.shows("#downloads li:last-child", "50%, 2.0 MiB of 4.0 MiB")
	b.shows("#tunnels-note", "need the key")
	b.is(`document.documentElement.outerHTML.includes(".localhost")`, "false")
	b.photographWidths("lab-locked")

	// The keyboard alone unlocks the page, and reaches the first host's command.
	b.press("/" + home.run("dashboard"))
	b.shows("#downloads li:last-child", "/half/own.iso/4096?\n")
	host := `#tunnels [data-key^="` + originName + `"]`
	b.shows(host, "1 tunnel, 1 open, 3.0 MiB")
	b.shows("#documents", l.plain.url)
	b.photographWidths("lab")
	b.press("\t\t\t\t\r")
	b.shows("#copied", "The command is")

	// The command, as the page has it, makes the node cache the host.
	advised := Must(chromedp.Run(b.ctx, chromedp.Evaluate[string](`document.querySelector('`+host+` code').textContent`)))
	output(t, command(t, binary, strings.Fields(advised)[1:]...))
	b.shows(host, "dcc intercepts this host")

	l.release()
	<-followed
	<-own
	b.shows("#downloads-note", "Nothing is being downloaded")
}

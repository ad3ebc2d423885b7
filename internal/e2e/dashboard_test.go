package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A tab is a Chromium that can reach only loopback.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func newTab(t *testing.T) tab {
	need(t, "chromium")
	ctx, cancel := chromedp.NewExecAllocator(context.Background(), append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"), chromedp.NoSandbox, chromedp.WindowSize(1280, 900), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	t.Cleanup(cancel)
	ctx, cancel = context.WithTimeout(ctx, 10*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	return tab{t, ctx}
}

func (b tab) open(url string)   { Check(chromedp.Do(b.ctx, chromedp.Navigate(url))) }
func (b tab) press(keys string) { Check(chromedp.Do(b.ctx, chromedp.KeyEvent(keys))) }

// is waits for a script's value.
func (b tab) is(script, want string) {
	b.t.Helper()
	Until(b.t, want, func() string { return Must(chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+script+")"))) })
}

// shows waits for an element to be visible with a text.
func (b tab) shows(selector, text string) {
	b.t.Helper()
	b.is(fmt.Sprintf(`(e => e?.checkVisibility() && e.innerText.includes(%q) || e?.innerText)(document.querySelector(%q))`, text, selector), "true")
}

// photograph saves the page in light and dark, if SCREENSHOTS names a folder.
func (b tab) photograph(name string) {
	for _, scheme := range []string{"dark", "light"} {
		if folder := os.Getenv("SCREENSHOTS"); folder != "" {
			Must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}}))
			Check(os.WriteFile(filepath.Join(folder, name+"-"+scheme+".png"), Must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100))), 0o600))
		}
	}
}

func TestDashboardInChromium(t *testing.T) {
	t.Parallel()
	b, o := newTab(t), newOrigin(t, "http", http.HandlerFunc(echoPath))
	nodes := upThree(t, "--name", "lab", "--copies", "1")
	home := nodes[0].proxies[0]
	b.open(home)
	b.shows("#start", "dcc setup")
	b.shows("#health", "3 of 3 members up")
	b.shows("#unlock", "dcc dashboard")
	Check(chromedp.Do(b.ctx, chromedp.Click("#key")))
	b.press(nodes[0].run("dashboard"))
	b.shows("#matches", "Nothing is stored")
	Check(chromedp.Do(b.ctx, chromedp.Click("h1")))
	b.is(`new Set([...document.querySelectorAll("#map .home")].map(e => e.textContent)).size`, "3")
	b.photograph("empty")

	markup := o.url + `/bad?"><img/src=x/onerror=document.title='owned'><script>document.title='owned'</script>&amp;é`
	wantFetch(t, home, markup, "/bad", "stored")
	wantFetch(t, nodes[1].proxies[0], o.url+"/shared", "/shared", "stored")
	wantFetch(t, nodes[1].proxies[0], o.url+"/anothers", "/anothers", "stored")
	for _, status := range []string{"detail=peer", "detail=local", "detail=local"} {
		wantFetch(t, home, o.url+"/shared", "/shared", status)
	}
	b.shows("#ratio", "75.0%")
	b.shows("#saved", "21 B")
	b.shows("#sources .peer", "1 request")
	b.shows("#totals", "50.0%\nof 6 requests")
	b.is(`document.querySelector("#recent tr:last-child .url").textContent`, o.url+"/bad?")
	b.shows("#documents", markup)
	b.shows("#documents", "the origin gave it a lifetime of 60 minutes")
	b.is(`[document.title, document.querySelectorAll("main img, main script").length, document.body.innerText.includes("anothers"), start.hidden]`, "dcc on lab,0,false,true")
	b.photograph("busy")

	// By keyboard alone: search, and tab past the order to the one button.
	b.press("/onerror")
	b.shows("#matches", "1 document,")
	b.press("\t\t\r")
	b.shows("#outcome", "Purged "+markup+" at lab,")
	b.shows("#matches", "Nothing here matches")
	wantFetch(t, nodes[2].proxies[0], markup, "/bad", "fwd=uri-miss")

	// The link has the key, and does not keep it in view.
	b.is(`sessionStorage.clear()`, "undefined")
	b.open("about:blank")
	b.open(strings.TrimSpace(nodes[0].run("dashboard")))
	b.shows("#documents", "/shared")
	Check(chromedp.Do(b.ctx, chromedp.Click(`#documents button[value$="/shared"]`)))
	b.shows("#outcome", "Purged")
	b.is("location.hash", "")

	nodes[2].kill()
	b.shows("#health", "2 of 3 members up")
	b.shows("#off", "1 off")
	b.is(`new Set([...document.querySelectorAll("#map .home")].map(e => e.textContent)).size`, "2")
	b.photograph("down")

	b.open(strings.Replace(home, "127.0.0.1", "rebound.test", 1) + "/api/state")
	b.shows("body", "not served under that name")
	b.open(home)
	b.shows("#members", "up")
	nodes[0].kill()
	b.shows("#health", "does not answer")
	b.is(`[...document.querySelectorAll("#members .state")].map(e => e.textContent)`, "unknown,unknown,unknown")
	b.is(`document.querySelectorAll("#map .home, #off-members li").length`, "0")
	b.photograph("lost")

	// The page goes on by itself, and says that its key is of the last run.
	nodes[0].start("--listen", strings.TrimPrefix(home, "http://"), "--peer-listen", "127.0.0.1:0", "--name", "lab")
	b.shows("#members", "up")
	b.shows("#refused", "new one at each start")
	b.is(`document.body.textContent.includes(`+strconv.Quote(originName)+`)`, "false")
}

func TestWebPagesCannotReadOrDriveTheDashboard(t *testing.T) {
	t.Parallel()
	node := up(t, t.TempDir())
	home := node.proxies[0]
	_, key, _ := strings.Cut(strings.TrimSpace(node.run("dashboard")), "#key=")
	rebound := strings.Replace(home, "127.0.0.1", "rebound.localhost", 1)
	for _, proxy := range []*url.URL{nil, Must(url.Parse(home))} {
		for _, c := range []struct {
			method, url string
			header      http.Header
			want        int
		}{
			{"GET", home + "/api/state", http.Header{"Origin": {home}}, 200},
			{"GET", home + "/", http.Header{"Sec-Fetch-Site": {"cross-site"}}, 200},
			{"GET", rebound + "/", nil, 403},
			{"GET", rebound + "/api/documents", nil, 403},
			{"GET", rebound + "/metrics", nil, 403},
			{"GET", rebound + "/api/members", nil, 403},
			{"GET", home + "/api/downloads", http.Header{"Origin": {"null"}}, 403},
			{"GET", home + "/api/tunnels", http.Header{"Sec-Fetch-Site": {"cross-site"}}, 403},
			{"GET", home + "/api/state", http.Header{"Origin": {"http://127.0.0.1:1"}}, 403},
			{"GET", home + "/api/state", http.Header{"Origin": {"null"}}, 403},
			{"GET", home + "/api/documents", http.Header{"Sec-Fetch-Site": {"same-site"}}, 403},
			{"GET", home + "/metrics", http.Header{"Sec-Fetch-Site": {"cross-site"}}, 403},
			{"POST", home + "/api/purge", nil, 401},
			{"POST", home + "/api/purge", http.Header{"Authorization": {"Bearer " + key}, "Origin": {"http://other.test"}}, 403},
			{"POST", home + "/api/purge", http.Header{"Authorization": {"Bearer " + key}}, 200},
		} {
			request := Must(http.NewRequestWithContext(t.Context(), c.method, c.url, nil))
			if c.header != nil {
				request.Header = c.header
			}
			if c.method == "POST" {
				request.Body = io.NopCloser(strings.NewReader(`{"url": "http://origin.test/"}`))
			}
			if proxy == nil {
				request.URL.Host = strings.TrimPrefix(home, "http://")
			}
			response := Must((&http.Transport{Proxy: http.ProxyURL(proxy), DisableKeepAlives: true}).RoundTrip(request))
			Check(response.Body.Close())
			if response.StatusCode != c.want || response.Header["Access-Control-Allow-Origin"] != nil {
				t.Errorf("%s %s with %v through %v: got %s, want %d", c.method, c.url, c.header, proxy, response.Status, c.want)
			}
		}
	}
}

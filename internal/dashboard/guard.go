package dashboard

import (
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
)

// IsOwnName is false for any name that a web page's author could point at this machine.
func IsOwnName(hostPort string) bool {
	name := (&url.URL{Host: hostPort}).Hostname()
	_, notIP := netip.ParseAddr(name)
	own, _ := os.Hostname()
	return notIP == nil || strings.EqualFold(name, "localhost") || own != "" && strings.EqualFold(name, own)
}

const wrongHost = "dcc: this page is not served under that name: use localhost, or an IP address"

// fromNoPage turns away the requests that another web page causes.
func fromNoPage(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin, site := r.Header.Get("Origin"), r.Header.Get("Sec-Fetch-Site")
		switch {
		case !IsOwnName(r.Host):
			http.Error(w, wrongHost, http.StatusForbidden)
		case isForeign(origin, r.Host) || site != "" && site != "none" && site != "same-origin":
			http.Error(w, "dcc: other web pages cannot use this one: open it by its own address", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func isForeign(origin, host string) bool {
	return origin != "" && !strings.EqualFold(origin, "http://"+host)
}

// fromThisMachine admits only loopback. A request from the machine's outer
// address may be another machine's, which this proxy has tunnelled.
func fromThisMachine(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		client, _ := netip.ParseAddrPort(r.RemoteAddr)
		switch {
		case !IsOwnName(r.Host):
			http.Error(w, wrongHost, http.StatusForbidden)
		case isForeign(r.Header.Get("Origin"), r.Host) || !client.Addr().IsLoopback():
			http.Error(w, "dcc is running. Its dashboard is open on loopback only: http://localhost on its own machine.", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

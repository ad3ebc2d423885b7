package gate

import (
	"net/http"
	"net/textproto"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// A Plain is a GET so ordinary that it can be answered without net/http.
type Plain struct {
	// Host is from the target if that is absolute, and Absolute says whether it is.
	Host     string
	Absolute bool
	// Target is the path and query.
	Target string
	// Header lacks Host. It is reused for the next request.
	Header http.Header
	values []string
}

// A Shortcut appends a whole reply to buf, or returns nil to leave the request to net/http.
// The reply may end with body, which it does not copy.
type Shortcut func(buf []byte, request *Plain) (head, body []byte)

// parse reads a head, and reports false for anything at all unusual.
func (p *Plain) parse(head string) bool {
	line, rest, _ := strings.Cut(head, "\r\n")
	target, isGet := strings.CutPrefix(line, "GET ")
	target, isCurrent := strings.CutSuffix(target, " HTTP/1.1")
	p.Host = ""
	target, p.Absolute = strings.CutPrefix(target, "http://")
	if p.Absolute {
		slash := max(strings.IndexByte(target, '/'), 0)
		p.Host, target = target[:slash], target[slash:]
		if !isPlainHost(p.Host) {
			return false
		}
	}
	p.Target = target
	if !isGet || !isCurrent || !isPlainTarget(target) {
		return false
	}
	if p.Header == nil {
		p.Header = http.Header{}
	}
	clear(p.Header)
	p.values = p.values[:0]
	for sawHost := false; ; {
		var ended bool
		line, rest, ended = strings.Cut(rest, "\r\n")
		if line == "" {
			return ended && sawHost && rest == ""
		}
		name, value, ok := strings.Cut(line, ":")
		if !ok || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) || len(p.values) == MaxFields-1 {
			return false
		}
		name, value = textproto.CanonicalMIMEHeaderKey(name), strings.Trim(value, " \t")
		if name == "Host" {
			if sawHost || !isPlainHost(value) {
				return false
			}
			sawHost = true
			if !p.Absolute {
				p.Host = value
			}
		} else if !p.add(name, value) {
			return false
		}
	}
}

func (p *Plain) add(name, value string) bool {
	switch name {
	case "Content-Length", "Transfer-Encoding", "Expect", "Upgrade", "Trailer", "Pragma":
		return false
	case "Connection":
		return strings.EqualFold(value, "keep-alive")
	}
	if p.Header[name] != nil {
		return false
	}
	p.values = append(p.values, value)
	p.Header[name] = p.values[len(p.values)-1:]
	return true
}

func isPlainHost(host string) bool {
	name, port, _ := strings.Cut(host, ":")
	for _, c := range []byte(name) {
		if (c|0x20)-'a' > 'z'-'a' && c-'0' > 9 && c != '.' && c != '-' {
			return false
		}
	}
	for _, c := range []byte(port) {
		if c-'0' > 9 {
			return false
		}
	}
	return name != ""
}

func isPlainTarget(target string) bool {
	for _, c := range []byte(target) {
		if c <= ' ' || c > '~' {
			return false
		}
	}
	return strings.HasPrefix(target, "/")
}

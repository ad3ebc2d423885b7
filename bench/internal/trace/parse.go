package trace

import (
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A line is what one format makes of one line of a log.
type line struct {
	Request
	method string
	status int
	// lacksMonth says that the log gives only the day of the month and the time.
	lacksMonth bool
}

var (
	// machine, seconds, microseconds, "URL", bytes, seconds taken
	boston = regexp.MustCompile(`(?s)^(\S*)\s+(\d+) (\d+) "(.*)" (\d+) [\d.]+\s*$`)
	// seconds with or without a fraction, elapsed, client, result/status, bytes, method, URL
	squid = regexp.MustCompile(`^\s*(\d+(?:\.\d+)?)\s+-?\d+\s+(\S+)\s+\S+/(\d+)\s+(\d+)\s+(\S+)\s+(\S+)`)
	// client, identity, user, [time], "method URL version", status, bytes. Older logs lack the identity and the user.
	common = regexp.MustCompile(`^\s*(\S+)\s+(?:\S+\s+\S+\s+)?\[([^\]]+)\]\s+"(\S+) (.+?)(?: HTTP/[\d.]+)?"\s+(\d{3})\s+(\d+|-)`)
	// bostonStart is a line whose URL goes on in the next.
	bostonStart = regexp.MustCompile(`^\S+ \d+ \d+ "[^"]*$`)
)

func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}

func parseLine(text string) (line, bool) {
	if m := boston.FindStringSubmatch(text); m != nil {
		return line{Request: Request{m[1], m[4], number(m[5]), time.Unix(number(m[2]), number(m[3])*1000)}, method: "GET", status: 200}, true
	}
	if m := squid.FindStringSubmatch(text); m != nil {
		seconds, _ := strconv.ParseFloat(m[1], 64)
		at := time.UnixMicro(int64(min(seconds, 1e11) * 1e6))
		return line{Request: Request{m[2], m[6], number(m[4]), at}, method: m[5], status: int(number(m[3]))}, true
	}
	if m := common.FindStringSubmatch(text); m != nil {
		return parseCommon(m)
	}
	return line{}, false
}

// parseCommon takes the matches of common.
func parseCommon(m []string) (line, bool) {
	l := line{Request: Request{Client: m[1], URL: m[4], Size: number(m[6])}, method: m[3], status: int(number(m[5]))}
	if !strings.HasPrefix(l.URL, "/") && !strings.Contains(l.URL, ":") { // Some archives have taken the paths away, and left a name.
		l.URL = "/" + l.URL
	}
	var isTime bool
	l.At, isTime = parseTime(m[2])
	if isTime {
		return l, true
	}
	at, err := time.Parse("2006-01-2:15:04:05", "1970-01-"+m[2])
	l.At, l.lacksMonth = at, true
	return l, err == nil
}

package trace

import (
	"regexp"
	"strconv"
	"time"
)

// A line is what one format makes of one line of a log.
type line struct {
	Request
	method string
	status int
}

var (
	// machine, seconds, microseconds, "URL", bytes, seconds taken
	boston = regexp.MustCompile(`(?s)^(\S*)\s+(\d+) (\d+) "(.*)" (\d+) [\d.]+\s*$`)
	// seconds.milliseconds, elapsed, client, result/status, bytes, method, URL
	squid = regexp.MustCompile(`^\s*(\d+)\.(\d{3})\s+-?\d+\s+(\S+)\s+\S+/(\d+)\s+(\d+)\s+(\S+)\s+(\S+)`)
	// client, identity, user, [time], "method URL version", status, bytes
	common = regexp.MustCompile(`^\s*(\S+)\s+\S+\s+\S+\s+\[([^\]]+)\]\s+"(\S+) (.+?)(?: HTTP/[\d.]+)?"\s+(\d{3})\s+(\d+|-)`)
	// bostonStart is a line whose URL goes on in the next.
	bostonStart = regexp.MustCompile(`^\S+ \d+ \d+ "[^"]*$`)
)

func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}

func parseLine(text string) (line, bool) {
	if m := boston.FindStringSubmatch(text); m != nil {
		return line{Request{m[1], m[4], number(m[5]), time.Unix(number(m[2]), number(m[3])*1000)}, "GET", 200}, true
	}
	if m := squid.FindStringSubmatch(text); m != nil {
		return line{Request{m[3], m[7], number(m[5]), time.Unix(number(m[1]), number(m[2])*1e6)}, m[6], int(number(m[4]))}, true
	}
	if m := common.FindStringSubmatch(text); m != nil {
		at, err := time.Parse("02/Jan/2006:15:04:05 -0700", m[2])
		return line{Request{m[1], m[4], number(m[6]), at}, m[3], int(number(m[5]))}, err == nil
	}
	return line{}, false
}

// Package printable keeps text from users and origins from acting on a terminal or a log.
package printable

import (
	"strconv"
	"strings"
)

// Text replaces every character that does not print, line ends and tabs included.
func Text(s string) string {
	return strings.Map(func(r rune) rune {
		if strconv.IsPrint(r) {
			return r
		}
		return '?'
	}, s)
}

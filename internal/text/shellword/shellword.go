// Package shellword writes the words of commands that people copy into a terminal.
package shellword

import (
	"regexp"
	"runtime"
	"strings"
)

var plain = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// Quote returns text as one word of this system's shell. It adds quotes only where they are needed.
func Quote(text string) string {
	switch {
	case plain.MatchString(text):
		return text
	case runtime.GOOS == "windows":
		return `"` + text + `"`
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

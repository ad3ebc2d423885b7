package dashboard

import "regexp"

// Every user of a machine can reach these pages. So whatever tells what somebody has asked for, such as a URL or a host's
// name, goes only to a request that Config.Admits. Any other gets a reply of the same shape, with counts alone and "locked" set.

// anyURL matches a URL in a sentence, without the punctuation that follows it.
var anyURL = regexp.MustCompile(`(?i)\b[a-z][a-z0-9+.-]*://\S*[^\s.,:;)"'` + "`]")

// withoutURLs returns the sentences with each URL left out.
func withoutURLs(sentences []string) []string {
	hidden := make([]string, len(sentences))
	for i, sentence := range sentences {
		hidden[i] = anyURL.ReplaceAllLiteralString(sentence, "[URL]")
	}
	return hidden
}

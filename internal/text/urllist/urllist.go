// Package urllist reads files with one URL on each line.
package urllist

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"

	"github.com/dcc-cache/dcc/internal/text/textfile"
)

// Read returns the URLs in a file, each once.
func Read(path string) ([]string, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the list of URLs: %w", err)
	}
	defer func() { _ = file.Close() }()
	return ReadFrom(file, path)
}

// ReadFrom is Read for an open file. Its errors call that path.
func ReadFrom(file io.Reader, path string) ([]string, error) {
	text, err := textfile.ReadFrom(file, path)
	if err != nil {
		return nil, fmt.Errorf("a list is a text file with one URL on each line: %w", err)
	}
	urls, line, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s:%d: %w", path, line, err)
	}
	return urls, nil
}

// Parse is Read for text. It returns the line of any error.
func Parse(text string) (urls []string, line int, err error) {
	seen := map[string]bool{}
	for entry := range strings.Lines(text) {
		line++
		// A spreadsheet quotes a cell, and pads the row with separators.
		entry = strings.Trim(strings.TrimRight(entry, " \t\n,;"), " \t\"")
		if entry == "" || entry[0] == '#' {
			continue
		}
		entry, _, _ = strings.Cut(entry, "#")
		target, err := url.Parse(strings.TrimSpace(entry))
		if err != nil || target.Scheme != "http" && target.Scheme != "https" || target.Hostname() == "" {
			return nil, line, fmt.Errorf("%q is not a whole URL: start it with http:// or https://, and give one on each line", entry)
		}
		if !seen[target.String()] {
			seen[target.String()], urls = true, append(urls, target.String())
		}
	}
	if len(urls) == 0 {
		return nil, 1, errors.New("the file lists no URL: write one on each line")
	}
	return urls, line, nil
}

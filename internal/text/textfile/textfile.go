// Package textfile reads files that people write, however their editor saved them.
package textfile

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxSize = 16 << 20

// Read returns a file as UTF-8 with \n line ends.
func Read(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	return ReadFrom(file, path)
}

// ReadFrom is Read for an open file. Its errors call that path.
func ReadFrom(file io.Reader, path string) (string, error) {
	data, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxSize {
		return "", fmt.Errorf("%s is over %d MiB: is it the right file?", path, maxSize>>20)
	}
	text, badLine := Decode(data)
	if badLine > 0 {
		return "", fmt.Errorf("%s:%d: this is not UTF-8 text: save the file as UTF-8", path, badLine)
	}
	return text, nil
}

var cleaner = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "", "\u00a0", " ", "\x1a", "")

// Decode takes UTF-8 or UTF-16. For anything else it returns the first line that is not text.
func Decode(data []byte) (text string, badLine int) {
	fallback := encoding.Nop
	switch {
	case len(data) < 2:
	case data[0] != 0 && data[1] == 0:
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case data[0] == 0 && data[1] != 0:
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	// Without its mark, bad UTF-8 is reported rather than replaced.
	data, _, _ = transform.Bytes(unicode.BOMOverride(fallback.NewDecoder()), bytes.TrimPrefix(data, []byte("\ufeff")))
	text = cleaner.Replace(string(data))
	for i, line := range strings.Split(text, "\n") {
		if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
			return "", i + 1
		}
	}
	return text, 0
}

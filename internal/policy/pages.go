package policy

import (
	"bytes"
	"net/http"
	"path"
	"slices"
	"strings"
)

// Pages is what a rule makes of a web page in reply to its URL. Captive portals, filters and login
// forms all answer with a page and a 200, in place of whatever file was asked for.
type Pages uint8

// The treatments.
const (
	// PagesExpected treats a page like any reply.
	PagesExpected Pages = iota
	// PagesUnruled keeps the rule's lifetime from a page, whose URL looks like a file's.
	PagesUnruled
	// PagesRefused does not store a page: the rule is about files.
	PagesRefused
)

// pageExtensions end the names of web pages, and of the programs that make them.
var pageExtensions = []string{".htm", ".html", ".shtml", ".xhtml", ".php", ".asp", ".aspx", ".jsp", ".cfm", ".cgi", ".do", ".action"}

func (r *rule) pagesAt(urlPath string) Pages {
	switch {
	case r.Pages != nil && *r.Pages:
		return PagesExpected
	case r.Pages != nil:
		return PagesRefused
	case len(r.Type) > 0 || !r.givesLifetime() || !namesFile(urlPath):
		return PagesExpected
	case r.Path == "" || r.path.MatchString("/"):
		return PagesUnruled
	}
	return PagesRefused
}

func (r *rule) givesLifetime() bool {
	return r.hints.Immutable || r.hints.Estimate || r.hints.Lifetime != nil && *r.hints.Lifetime > 0
}

// namesFile reports whether a path ends in an extension that is not a page's. A version number is none.
func namesFile(urlPath string) bool {
	extension := strings.ToLower(path.Ext(urlPath))
	hasLetter := strings.ContainsFunc(extension, func(r rune) bool { return r >= 'a' && r <= 'z' })
	return hasLetter && !slices.Contains(pageExtensions, extension)
}

// archiveExtensions end the names of files that are never empty, and never text.
var archiveExtensions = []string{
	".deb", ".udeb", ".ddeb", ".rpm", ".whl", ".jar", ".zip", ".tgz", ".gz", ".xz", ".bz2", ".zst", ".iso",
	".drpm", ".apk", ".conda", ".crate", ".gem", ".nupkg", ".snap", ".aar", ".war",
}

// JudgeReply returns what to make of a 200 to a URL with that path: PagesExpected if it could be the file that the path names.
// size is the body's, or -1 if that is unknown. start returns its first bytes, or none if they are not known.
func (p Pages) JudgeReply(urlPath string, h http.Header, size int64, start func() []byte) Pages {
	mediaType, _, _ := strings.Cut(strings.ToLower(h.Get("Content-Type")), ";")
	mediaType = strings.TrimSpace(mediaType)
	isArchive := slices.Contains(archiveExtensions, strings.ToLower(path.Ext(urlPath)))
	switch {
	case p == PagesExpected, mediaType == "text/html", mediaType == "application/xhtml+xml":
		return p
	case isArchive && (size == 0 || strings.HasSuffix(mediaType, "json") || strings.HasSuffix(mediaType, "xml")):
		return p
	}
	first := bytes.TrimLeft(bytes.TrimPrefix(start(), []byte("\xef\xbb\xbf")), " \t\r\n")
	sniffed := http.DetectContentType(first)
	// A Debian package starts with some lines of text.
	isText := len(first) > 0 && strings.HasPrefix(sniffed, "text/") && !bytes.HasPrefix(first, []byte("!<arch>"))
	switch {
	case isCommentedXML(urlPath, first):
		return PagesExpected
	case strings.HasPrefix(sniffed, "text/html"), isArchive && isText && first[0] == '<':
		return p
	case isArchive && isText && strings.HasPrefix(mediaType, "text/"):
		return PagesUnruled
	}
	return PagesExpected
}

// isCommentedXML reports whether the start of a file that should be XML is a comment, such as a licence, with no sign
// of HTML after it. Sniffing takes whatever starts with a comment for a web page.
func isCommentedXML(urlPath string, first []byte) bool {
	extension := strings.ToLower(path.Ext(urlPath))
	isXML := extension == ".pom" || extension == ".xml"
	return isXML && bytes.HasPrefix(first, []byte("<!--")) && !bytes.Contains(bytes.ToLower(first), []byte("<html"))
}

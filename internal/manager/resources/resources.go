// Package resources finds what a browser would fetch to show a page.
package resources

import (
	"io"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"

	"github.com/dcc-cache/dcc/internal/manager/coding"
)

// Limits on what is read of one page.
const (
	MaxPage = 2 << 20
	most    = 200
)

// IsPage reports whether a Content-Type is that of HTML.
func IsPage(contentType string) bool {
	return strings.HasPrefix(strings.ToLower(contentType), "text/html") || strings.HasPrefix(contentType, "application/xhtml")
}

// Of lists the images, scripts, style sheets and fonts that a page names, in order and each once.
// encoding is its Content-Encoding. What cannot be read has none.
func Of(page io.Reader, encoding string, base *url.URL) (found []string) {
	decoded, err := coding.NewReader(page, encoding)
	if err != nil {
		return nil
	}
	defer func() { _ = decoded.Close() }()
	based := false
	for tokens := html.NewTokenizer(io.LimitReader(decoded, MaxPage)); tokens.Next() != html.ErrorToken && len(found) < most; {
		tag := tokens.Token()
		reference := referenceOf(tag)
		target, err := base.Parse(reference)
		if err != nil || reference == "" || target.Scheme != "http" && target.Scheme != "https" || target.Hostname() == "" || target.User != nil {
			continue
		}
		target.Fragment = ""
		if tag.Data != "base" && !slices.Contains(found, target.String()) {
			found = append(found, target.String())
		} else if tag.Data == "base" && !based {
			base, based = target, true
		}
	}
	return found
}

func referenceOf(tag html.Token) string {
	attribute := func(name string) string {
		if i := slices.IndexFunc(tag.Attr, func(a html.Attribute) bool { return a.Key == name }); i >= 0 {
			return strings.TrimSpace(tag.Attr[i].Val)
		}
		return ""
	}
	switch tag.Data {
	case "img", "script":
		return attribute("src")
	case "video":
		return attribute("poster")
	case "base":
		return attribute("href")
	case "link":
		for rel := range strings.FieldsSeq(strings.ToLower(attribute("rel"))) {
			if rel == "stylesheet" || rel == "icon" || rel == "preload" || rel == "modulepreload" {
				return attribute("href")
			}
		}
	}
	return ""
}

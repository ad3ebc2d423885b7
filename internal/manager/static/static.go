// Package static tells whether a URL plainly names a file, so that asking for it once more can do no harm.
// It errs towards no, which costs only a hit.
package static

import (
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"unicode"

	"github.com/dcc-cache/dcc/internal/manager/resources"
)

// plainActions are words in a path that say that it does something, or is good only once.
var plainActions = []string{"logout", "logoff", "signout", "signoff", "unsubscribe", "onetime", "once", "otp", "redeem"}

// possibleActions may say so too, but not in the name of a script or a style sheet, such as reset.css.
var possibleActions = []string{
	"login", "signin", "auth", "oauth", "sso", "callback", "session", "captcha", "token", "ticket", "claim", "invite", "magic",
	"action", "subscribe", "confirm", "verify", "activate", "reset", "delete", "remove", "cancel", "approve", "accept", "vote",
	"track", "click", "beacon", "pixel", "collect",
}

// versionParameters choose a version, for which build tools give an asset's hash.
var versionParameters = []string{"v", "ver", "version", "rev", "revision", "build", "hash", "digest"}

// shortParameters choose a time or a size. With a long value they may be something else, as "t" is often a token.
var shortParameters = []string{"cb", "t", "ts", "_", "w", "h", "width", "height", "size", "q", "quality", "format", "dpr", "fit"}

// assetTypes are in the media types of what pages are made of.
var assetTypes = []string{"image/", "audio/", "video/", "font", "text/css", "javascript", "ecmascript", "application/wasm"}

// fileExtensions are of files that servers send under all sorts of types.
var fileExtensions = []string{
	".woff", ".woff2", ".ttf", ".otf", ".eot", ".ico", ".png", ".jpg", ".jpeg", ".gif", ".webp", ".avif", ".svg", ".js", ".mjs", ".css",
	".wasm", ".map", ".json", ".txt", ".pdf", ".mp3", ".mp4", ".webm", ".zip", ".gz", ".xz", ".iso",
}

// minToken is the length from which a run of letters and digits may be a secret.
const minToken = 16

// IsFile judges by a request's path and query, and by the fields of its 200.
func IsFile(target string, reply http.Header) bool {
	escaped, query, _ := strings.Cut(target, "?")
	name, err := url.PathUnescape(escaped)
	if err != nil || reply["Content-Disposition"] != nil || reply["Refresh"] != nil || reply["Clear-Site-Data"] != nil {
		return false
	}
	name = strings.ToLower(name)
	folder, file := path.Split(name)
	extension, contentType := path.Ext(file), strings.ToLower(reply.Get("Content-Type"))
	isCode := extension == ".css" && strings.HasPrefix(contentType, "text/css") || extension == ".js" && strings.Contains(contentType, "javascript")
	mayBeAction := hasWord(name, plainActions) || hasWord(folder, possibleActions) || hasWord(file, possibleActions) && !isCode
	if mayBeAction || hasToken(folder) || strings.Contains(name, ";") {
		return false
	}
	if resources.IsPage(contentType) {
		isFromDisk := reply["Etag"] != nil && reply["Last-Modified"] != nil
		return isFromDisk && query == "" && !hasToken(file) && (file == "" || extension == ".html" || extension == ".htm")
	}
	isAsset := slices.ContainsFunc(assetTypes, func(part string) bool { return strings.Contains(contentType, part) })
	hasExtension := slices.Contains(fileExtensions, extension)
	// Build tools put hashes into the names of assets. In any other name, such a run may be a secret.
	if hasToken(file) && (!isAsset || !hasExtension) {
		return false
	}
	return (isAsset || hasExtension) && isHarmlessQuery(query, isAsset)
}

// IsMedia reports whether a type is that of a picture, a sound, a film or a font, and not text.
func IsMedia(contentType string) bool {
	kind, format, _ := strings.Cut(strings.ToLower(contentType), "/")
	return slices.Contains([]string{"image", "audio", "video", "font"}, kind) && !strings.HasPrefix(format, "svg")
}

func wordsOf(name string) []string {
	return strings.FieldsFunc(name, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
}

// hasWord also finds one that is written in two, such as "sign-out".
func hasWord(name string, words []string) bool {
	previous := ""
	for _, word := range wordsOf(name) {
		if slices.Contains(words, word) || slices.Contains(words, previous+word) {
			return true
		}
		previous = word
	}
	return false
}

// hasToken reports whether a part of a path has a long run of letters and digits, or a UUID.
func hasToken(name string) bool {
	for segment := range strings.SplitSeq(name, "/") {
		stem := strings.TrimSuffix(segment, path.Ext(segment))
		if len(stem) >= 2*minToken && strings.Trim(stem, "0123456789abcdef-") == "" {
			return true
		}
	}
	return slices.ContainsFunc(wordsOf(name), func(word string) bool {
		return len(word) >= minToken && strings.ContainsFunc(word, unicode.IsDigit)
	})
}

// isHarmlessQuery allows those parameters, and a bare version such as "?2022.1" or "?v2".
func isHarmlessQuery(query string, isAsset bool) bool {
	for pair := range strings.SplitSeq(strings.ToLower(query), "&") {
		name, value, hasValue := strings.Cut(pair, "=")
		isVersion := !hasValue && len(name) < minToken && strings.Trim(name, "0123456789abcdefv.-") == ""
		choosesVersion := slices.Contains(versionParameters, name) && (isAsset || len(value) < minToken)
		isShort := slices.Contains(shortParameters, name) && len(value) < minToken
		if !isVersion && !choosesVersion && !isShort {
			return false
		}
	}
	return true
}

package registry

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/dcc-cache/dcc/internal/httpcache"
)

// maxManifest is the size that the specification asks clients to take. It bounds a list of tags too.
const maxManifest = 4 << 20

// manifestTypes are those that today's clients take. A tag is asked for with all
// of them, so that clients with different Accept fields share one document.
var manifestTypes = []string{
	"application/vnd.oci.image.index.v1+json",
	"application/vnd.oci.image.manifest.v1+json",
	"application/vnd.docker.distribution.manifest.list.v2+json",
	"application/vnd.docker.distribution.manifest.v2+json",
}

var anyManifest = strings.Join(manifestTypes, ", ")

func mediaTypeOf(value string) string {
	mediaType, _, _ := strings.Cut(value, ";")
	return strings.ToLower(strings.TrimSpace(mediaType))
}

// excludes reports whether an Accept field leaves out a type of manifest. The registry may then have another for that client.
func excludes(accept []string, contentType string) bool {
	mediaType := mediaTypeOf(contentType)
	if len(accept) == 0 || !slices.Contains(manifestTypes, mediaType) {
		return false
	}
	for element := range httpcache.Elements(accept...) {
		accepted := mediaTypeOf(element)
		if accepted == mediaType || accepted == "*/*" || accepted == "application/*" {
			return false
		}
	}
	return true
}

// isDocumentOf reports whether a body is a manifest or a list of tags, as the kind says, and not a portal's page or a message.
func isDocumentOf(k kind, body []byte) bool {
	var fields struct {
		SchemaVersion int             `json:"schemaVersion"`
		MediaType     string          `json:"mediaType"`
		Tags          json.RawMessage `json:"tags"`
	}
	err := json.Unmarshal(body, &fields)
	if k == tagList {
		return err == nil && fields.Tags != nil
	}
	return err == nil && (fields.SchemaVersion > 0 || fields.MediaType != "")
}

func digestOf(body []byte) digest { return digest(fmt.Sprintf("sha256:%x", sha256.Sum256(body))) }

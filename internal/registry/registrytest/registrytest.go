// Package registrytest is a container registry for tests, which answers as the public ones do.
package registrytest

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"time"
)

// The media types of manifests.
const (
	IndexType    = "application/vnd.oci.image.index.v1+json"
	ManifestType = "application/vnd.oci.image.manifest.v1+json"
)

// The one user, who may have every repository.
const (
	User     = "user"
	Password = "secret-password"
	// UserToken is what the token service gives that user.
	UserToken = "secret-token"
)

// A Style is how one service answers.
type Style struct {
	// Name is what its images are called by, and Host is that of its API.
	Name, Host string
	// Realm is its token service. Without one, a private repository takes the password itself, and a public one needs nothing.
	Realm string
	// Storage is where a blob's GET leads, with HH, HEX and SIGNATURE to fill in. Without it the registry sends blobs itself.
	Storage string
	// DeniesTokens refuses a stranger at the token service, and not at the registry.
	DeniesTokens bool
	// RedirectsHead sends a blob's HEAD to the storage too, which takes only GET.
	RedirectsHead bool
}

// The public services.
var (
	DockerHub = Style{
		Name: "docker.io", Host: "registry-1.docker.io", Realm: "https://auth.docker.io/token",
		Storage: "https://production.cloudfront.docker.com/registry-v2/docker/registry/v2/blobs/sha256/HH/HEX/data?Expires=1&Signature=SIGNATURE&Key-Pair-Id=K",
	}
	GHCR = Style{
		Name: "ghcr.io", Host: "ghcr.io", Realm: "https://ghcr.io/token", DeniesTokens: true,
		Storage: "https://pkg-containers.githubusercontent.com/ghcr1/blobs/sha256:HEX?se=1&sig=SIGNATURE&sp=r",
	}
	Quay = Style{
		Name: "quay.io", Host: "quay.io", Realm: "https://quay.io/v2/auth",
		Storage: "https://cdn01.quay.io/quayio-production-s3/sha256/HH/HEX?X-Amz-Expires=600&region=us-east-1&akamai_signature=SIGNATURE",
	}
	Ollama = Style{
		Name: "registry.ollama.ai", Host: "registry.ollama.ai", RedirectsHead: true,
		Storage: "https://dd20bb891979d25aebc8bec07b2b3bbc.r2.cloudflarestorage.com/ollama/docker/registry/v2/blobs/sha256/HH/HEX/data?X-Amz-Signature=SIGNATURE",
	}
)

// Counts is what a Registry has been asked for.
type Counts struct {
	// ManifestGets is what Docker Hub limits.
	ManifestGets, BlobHeads, BlobBytes int
	// LeakedLogins counts the requests that brought an Authorization field to the storage.
	LeakedLogins int
}

// A Registry is an http.Handler for all the hosts of its style.
type Registry struct {
	Style

	mu sync.Mutex
	// documents has manifests and blobs by their paths, and blobs has the latter by their sums.
	documents map[string]document
	blobs     map[string][]byte
	private   map[string]bool
	limited   bool
	signed    int
	counts    Counts
}

type document struct {
	mediaType string
	data      []byte
}

// New returns an empty registry.
func New(style Style) *Registry {
	return &Registry{Style: style, documents: map[string]document{}, blobs: map[string][]byte{}, private: map[string]bool{}}
}

// Digest returns the digest of a manifest or a blob.
func Digest(data []byte) string { return fmt.Sprintf("sha256:%x", sha256.Sum256(data)) }

// An Image is the digests of an index, of its one manifest, and of that manifest's one layer.
type Image struct{ Index, Manifest, Layer string }

// Push moves a tag to a new image. A tool that unpacks the layer needs it to be a tar file.
func (r *Registry) Push(repository, tag string, layer []byte, architecture string) Image {
	r.mu.Lock()
	defer r.mu.Unlock()
	describe := func(section, mediaType string, data []byte) string {
		r.documents["/v2/"+repository+"/"+section+"/"+Digest(data)] = document{mediaType, data}
		r.blobs[strings.TrimPrefix(Digest(data), "sha256:")] = data
		return fmt.Sprintf(`"mediaType":%q,"digest":%q,"size":%d`, mediaType, Digest(data), len(data))
	}
	platform := fmt.Sprintf(`"architecture":%q,"os":"linux"`, architecture)
	config := fmt.Appendf(nil, `{%s,"config":{},"rootfs":{"type":"layers","diff_ids":[%q]}}`, platform, Digest(layer))
	manifest := fmt.Appendf(nil, `{"schemaVersion":2,"mediaType":%q,"config":{%s},"layers":[{%s}]}`, ManifestType,
		describe("blobs", "application/vnd.oci.image.config.v1+json", config), describe("blobs", "application/vnd.oci.image.layer.v1.tar", layer))
	index := fmt.Appendf(nil, `{"schemaVersion":2,"mediaType":%q,"manifests":[{%s,"platform":{%s}}]}`, IndexType, describe("manifests", ManifestType, manifest), platform)
	describe("manifests", IndexType, index)
	r.documents["/v2/"+repository+"/manifests/"+tag] = document{IndexType, index}
	r.documents["/v2/"+repository+"/manifests/"+tag+" alone"] = document{ManifestType, manifest}
	r.documents["/v2/"+repository+"/tags/list"] = document{"application/json", fmt.Appendf(nil, `{"name":%q,"tags":[%q]}`, repository, tag)}
	return Image{Digest(index), Digest(manifest), Digest(layer)}
}

// MakePrivate keeps a repository from all but the user.
func (r *Registry) MakePrivate(repository string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.private[repository] = true
}

// LimitStrangers answers all but the user with 429.
func (r *Registry) LimitStrangers() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.limited = true
}

// Take returns the counts since it was last called.
func (r *Registry) Take() Counts {
	r.mu.Lock()
	defer r.mu.Unlock()
	counts := r.counts
	r.counts = Counts{}
	return counts
}

// Hosts lists the hosts that it answers for.
func (r *Registry) Hosts() []string {
	hosts := []string{r.Host}
	for _, text := range []string{r.Realm, r.Storage} {
		target, err := url.Parse(text)
		if err == nil && target.Host != "" {
			hosts = append(hosts, target.Host)
		}
	}
	return hosts
}

var (
	documentPath = regexp.MustCompile(`^/v2/(.+)/(manifests|blobs|tags)/[^/]+$`)
	sumInPath    = regexp.MustCompile(`[0-9a-f]{64}`)
)

func (r *Registry) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	body := r.answer(w, request)
	if body != nil {
		http.ServeContent(blobCounter{w, r, w.Header().Get("Content-Type") == blobType}, request, "", time.Time{}, bytes.NewReader(body))
	}
}

const blobType = "application/octet-stream"

// answer sets the fields and returns the body of a 200, or else sends the whole reply.
func (r *Registry) answer(w http.ResponseWriter, request *http.Request) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	path := request.URL.Path
	parts := documentPath.FindStringSubmatch(path)
	switch {
	case r.Realm != "" && strings.HasSuffix(r.Realm, request.Host+path):
		return r.giveToken(w, request)
	case request.Host != r.Host:
		return r.serveStorage(w, request)
	}
	w.Header().Set("Docker-Distribution-Api-Version", "registry/2.0")
	switch {
	case path == "/v2/" && r.isUser(request):
		return []byte("{}")
	case path == "/v2/":
		r.challenge(w, "")
	case parts == nil:
		w.WriteHeader(http.StatusNotFound)
	case !r.mayPull(request, parts[1]):
		r.challenge(w, fmt.Sprintf(`,scope="repository:%s:pull"`, parts[1]))
	case r.limited && !r.isUser(request):
		w.WriteHeader(http.StatusTooManyRequests)
	default:
		return r.serveDocument(w, request, parts[2])
	}
	return nil
}

func (r *Registry) isUser(request *http.Request) bool {
	user, password, _ := request.BasicAuth()
	return request.Header.Get("Authorization") == "Bearer "+UserToken || user == User && password == Password
}

func (r *Registry) mayPull(request *http.Request, repository string) bool {
	token := strings.TrimPrefix(request.Header.Get("Authorization"), "Bearer ")
	hasToken := r.Realm == "" || token == "anonymous-repository:"+repository+":pull" || token == "QQ==" // Homebrew's
	return r.isUser(request) || hasToken && !r.private[repository]
}

func (r *Registry) challenge(w http.ResponseWriter, scope string) {
	w.Header().Set("Www-Authenticate", `Basic realm="registry"`)
	if r.Realm != "" {
		w.Header().Set("Www-Authenticate", fmt.Sprintf(`Bearer realm=%q,service=%q%s`, r.Realm, r.Host, scope))
	}
	w.WriteHeader(http.StatusUnauthorized)
}

func (r *Registry) giveToken(w http.ResponseWriter, request *http.Request) []byte {
	scope := request.FormValue("scope")
	repository := strings.TrimSuffix(strings.TrimPrefix(scope, "repository:"), ":pull")
	token := "anonymous-" + scope
	switch {
	case r.isUser(request) || request.FormValue("password") == Password:
		token = UserToken
	case request.Header["Authorization"] != nil:
		w.WriteHeader(http.StatusUnauthorized)
		return nil
	case r.DeniesTokens && r.private[repository]:
		w.WriteHeader(http.StatusForbidden)
		return nil
	}
	w.Header().Set("Content-Type", "application/json")
	return fmt.Appendf(nil, `{"token":%[1]q,"access_token":%[1]q,"expires_in":300}`, token)
}

func (r *Registry) serveDocument(w http.ResponseWriter, request *http.Request, section string) []byte {
	found, exists := r.documents[request.URL.Path]
	alone, isTag := r.documents[request.URL.Path+" alone"]
	if isTag && !strings.Contains(strings.Join(request.Header["Accept"], ","), IndexType) {
		found = alone
	}
	if !exists {
		w.WriteHeader(http.StatusNotFound)
		return nil
	}
	isGet, digest := request.Method == http.MethodGet, Digest(found.data)
	switch {
	case section == "manifests" && isGet:
		r.counts.ManifestGets++
	case section == "blobs" && !isGet:
		r.counts.BlobHeads++
	}
	if section == "blobs" && r.Storage != "" && (isGet || r.RedirectsHead) {
		r.signed++
		sum := strings.TrimPrefix(digest, "sha256:")
		w.Header().Set("Location", strings.NewReplacer("HH", sum[:2], "HEX", sum, "SIGNATURE", fmt.Sprint("signed-", r.signed)).Replace(r.Storage))
		w.WriteHeader(http.StatusTemporaryRedirect)
		return nil
	}
	w.Header().Set("Content-Type", found.mediaType)
	if section == "blobs" {
		w.Header().Set("Content-Type", blobType)
		w.Header().Set("Cache-Control", "max-age=31536000")
	}
	if section != "tags" {
		w.Header().Set("Docker-Content-Digest", digest)
		w.Header().Set("Etag", `"`+digest+`"`)
	}
	return found.data
}

func (r *Registry) serveStorage(w http.ResponseWriter, request *http.Request) []byte {
	if request.Header["Authorization"] != nil {
		r.counts.LeakedLogins++
	}
	data := r.blobs[sumInPath.FindString(request.URL.Path)]
	if data == nil || request.Method != http.MethodGet || !strings.Contains(request.URL.RawQuery, "=signed-") {
		w.WriteHeader(http.StatusForbidden)
		return nil
	}
	w.Header().Set("Content-Type", blobType)
	w.Header().Set("Cache-Control", "public, max-age=14400")
	w.Header().Set("Etag", `"of-the-storage"`)
	return data
}

type blobCounter struct {
	http.ResponseWriter
	registry *Registry
	isBlob   bool
}

func (c blobCounter) Write(p []byte) (int, error) {
	if c.isBlob {
		c.registry.mu.Lock()
		c.registry.counts.BlobBytes += len(p)
		c.registry.mu.Unlock()
	}
	return c.ResponseWriter.Write(p)
}

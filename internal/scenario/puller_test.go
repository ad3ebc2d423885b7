package scenario

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/node"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/registry/registrytest"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

// labRegistry is a site's own, which sends blobs itself and takes a password.
var labRegistry = registrytest.Style{Name: "registry.test:5000", Host: "registry.test:5000"}

// withRegistry runs a test in a lab whose origin is one registry.
func withRegistry(t *testing.T, style registrytest.Style, rules []policy.Rule, test func(*lab, *registrytest.Registry)) {
	t.Helper()
	known := node.KnownRegistries([]config.Registry{{Name: labRegistry.Name, PlainHTTP: true}})
	inLabWith(t, options{rules: rules, registries: known}, func(l *lab) {
		r := registrytest.New(style)
		l.handle("*", r.ServeHTTP)
		test(l, r)
	})
}

// A way is how a client reaches a registry.
type way string

const (
	asDockerd    way = "dockerd's mirror"
	asContainerd way = "containerd's mirror"
	asPodman     way = "podman's mirror"
	throughProxy way = "the proxy"
)

// A puller pulls from one repository as real clients do.
type puller struct {
	*lab
	registry   *registrytest.Registry
	repository string
	node       int
	way        way
	// password is empty for an anonymous client.
	password      string
	authorization string
}

func (l *lab) puller(r *registrytest.Registry, repository string, node int, w way) *puller {
	return &puller{lab: l, registry: r, repository: repository, node: node, way: w}
}

func (p *puller) as(password string) *puller {
	p.password = password
	return p
}

func (p *puller) origin() string {
	if p.registry.Style == labRegistry {
		return "http://" + p.registry.Host
	}
	return "https://" + p.registry.Host
}

// mirror sends a request to a node's own port.
func (l *lab) mirror(node int, method, target string, fields ...string) result {
	transport := l.transport(node)
	transport.Proxy = nil
	request := Must(http.NewRequestWithContext(l.Context(), method, "http://localhost:8000"+target, nil))
	setFields(request.Header, fields)
	request.Host = request.Header.Get("Host")
	return l.finish(Must(transport.RoundTrip(request)))
}

// ask sends one request for a document of the repository, and follows a redirect.
func (p *puller) ask(method, document string, fields ...string) result {
	path := p.repository + "/" + document
	withLogin := fields
	if p.authorization != "" {
		withLogin = append([]string{"Authorization: " + p.authorization}, fields...)
	}
	switch p.way {
	case asDockerd:
		return p.mirror(p.node, method, "/v2/"+path, withLogin...)
	case asContainerd:
		return p.mirror(p.node, method, "/v2/"+path+"?ns="+p.registry.Name, withLogin...)
	case asPodman:
		return p.mirror(p.node, method, "/v2/"+strings.ReplaceAll(p.registry.Name, ":", "_")+"/"+path, withLogin...)
	}
	r := p.do(p.node, method, p.origin()+"/v2/"+path, withLogin...)
	if r.StatusCode == http.StatusTemporaryRedirect {
		return p.do(p.node, method, r.Header.Get("Location"), fields...)
	}
	return r
}

var realmInChallenge = regexp.MustCompile(`^Bearer realm="([^"]+)"`)

func basicLogin(password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(registrytest.User+":"+password))
}

// logIn answers a challenge, with a token for that scope or with the password.
func (p *puller) logIn(challenge result, scope string) error {
	var fields []string
	if p.password != "" {
		p.authorization = basicLogin(p.password)
		fields = []string{"Authorization: " + p.authorization}
	}
	realm := realmInChallenge.FindStringSubmatch(challenge.Header.Get("Www-Authenticate"))
	if realm == nil {
		return nil
	}
	reply := p.get(p.node, realm[1]+"?scope="+scope, fields...)
	var token struct{ Token string }
	if reply.StatusCode != http.StatusOK || json.Unmarshal([]byte(reply.body), &token) != nil {
		return fmt.Errorf("the token service answers %d %s", reply.StatusCode, reply.body)
	}
	p.authorization = "Bearer " + token.Token
	return nil
}

// acceptOf differs between clients, in its order and in what else it has.
var acceptOf = map[way]string{
	asDockerd:    "Accept: application/json, " + registrytest.ManifestType + ", " + registrytest.IndexType,
	asContainerd: "Accept: " + registrytest.IndexType + ", */*",
	asPodman:     "Accept: " + registrytest.ManifestType + ", " + registrytest.IndexType,
	throughProxy: "Accept: " + registrytest.IndexType + ";q=0.9, " + registrytest.ManifestType,
}

// begin does what comes before the first manifest. It returns the reference by which the client asks for that.
func (p *puller) begin(reference string) (string, error) {
	scope := "repository:" + p.repository + ":pull"
	switch p.way {
	case throughProxy:
		ping := p.get(p.node, p.origin()+"/v2/")
		if ping.StatusCode != http.StatusUnauthorized {
			return "", fmt.Errorf("the ping draws %d %s", ping.StatusCode, ping.body)
		}
		return reference, p.logIn(ping, scope)
	case asContainerd:
		head := p.ask(http.MethodHead, "manifests/"+reference, acceptOf[p.way])
		if head.StatusCode == http.StatusUnauthorized && p.logIn(head, scope) == nil {
			head = p.ask(http.MethodHead, "manifests/"+reference, acceptOf[p.way])
		}
		if head.StatusCode != http.StatusOK || head.ContentLength <= 0 {
			return "", fmt.Errorf("the HEAD draws %d, of length %d", head.StatusCode, head.ContentLength)
		}
		return head.Header.Get("Docker-Content-Digest"), nil
	}
	return reference, nil
}

// pull returns the layer of an image.
func (p *puller) pull(reference string) (layer string, err error) {
	reference, err = p.begin(reference)
	if err != nil {
		return "", err
	}
	for wanted := []string{"manifests/" + reference}; len(wanted) > 0; wanted = wanted[1:] {
		r := p.ask(http.MethodGet, wanted[0], acceptOf[p.way])
		_, digest, isByDigest := strings.Cut(wanted[0], "/sha256:")
		if r.StatusCode != http.StatusOK || r.err != nil || isByDigest && registrytest.Digest([]byte(r.body)) != "sha256:"+digest {
			return "", fmt.Errorf("%s draws %d %.300q (%v)", wanted[0], r.StatusCode, r.body, r.err) //nolint:errorlint // It may be nil.
		}
		if strings.HasPrefix(wanted[0], "manifests/") {
			r.has("Docker-Content-Digest", registrytest.Digest([]byte(r.body)))
			wanted = append(wanted, partsOfManifest(r.body)...)
		}
		layer = r.body
	}
	return layer, nil
}

func partsOfManifest(text string) []string {
	var manifest struct {
		Config            struct{ Digest string }
		Manifests, Layers []struct{ Digest string }
	}
	Check(json.Unmarshal([]byte(text), &manifest))
	if manifest.Manifests != nil {
		return []string{"manifests/" + manifest.Manifests[0].Digest}
	}
	return []string{"blobs/" + manifest.Config.Digest, "blobs/" + manifest.Layers[0].Digest}
}

func (p *puller) gets(reference, want string) {
	p.Helper()
	layer, err := p.pull(reference)
	if err != nil || layer != want {
		p.Errorf("by %s at node %d, %s gives a layer of %d bytes, and not the one that was pushed: %v", p.way, p.node, reference, len(layer), err)
	}
}

// getsNothingOf asks for each part of an image, even after a refusal.
func (p *puller) getsNothingOf(image registrytest.Image) {
	p.Helper()
	const tag = "latest"
	_, _ = p.begin(tag)
	if p.password != "" && p.authorization == "" {
		p.authorization = basicLogin(p.password)
	}
	for _, document := range []string{"manifests/" + tag, "manifests/" + image.Index, "manifests/" + image.Manifest, "blobs/" + image.Layer, "tags/list"} {
		p.isRefused(http.MethodGet, document, acceptOf[p.way])
	}
	p.isRefused(http.MethodHead, "manifests/"+tag, acceptOf[p.way])
	p.isRefused(http.MethodHead, "blobs/"+image.Layer)
	p.isRefused(http.MethodGet, "blobs/"+image.Layer, "Range: bytes=5-9")
	p.isRefused(http.MethodGet, "blobs/"+image.Layer, "Cache-Control: only-if-cached, max-stale")
}

func (p *puller) isRefused(method, document string, fields ...string) {
	p.Helper()
	if r := p.ask(method, document, fields...); r.StatusCode < http.StatusBadRequest {
		p.Errorf("by %s at node %d, %s %s with %q draws %d", p.way, p.node, method, document, fields, r.StatusCode)
	}
}

// failsAs checks for an error in the form of the specification.
func (r result) failsAs(status int, code, text string) {
	r.t.Helper()
	var body struct {
		Errors []struct{ Code, Message string }
	}
	err := json.Unmarshal([]byte(r.body), &body)
	if err != nil || r.StatusCode != status || len(body.Errors) != 1 || body.Errors[0].Code != code || !strings.Contains(body.Errors[0].Message, text) {
		r.t.Errorf("got %d %.300s, want %d %s with %q", r.StatusCode, r.body, status, code, text)
	}
}

package scenario

import (
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/node"
	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/registry/registrytest"
)

var storeLogins = []policy.Rule{{Host: []string{"registry-1.docker.io", "ghcr.io", "quay.io", "registry.test"}, Logins: new(true)}}

// wantKeptFromStrangers tries every way at every node, with no password and with a wrong one.
func (l *lab) wantKeptFromStrangers(r *registrytest.Registry, image registrytest.Image) {
	l.Helper()
	l.crowd(2, func(_, node int) {
		for _, w := range waysTo(r) {
			l.puller(r, repository, node, w).getsNothingOf(image)
			l.puller(r, repository, node, w).as("wrong").getsNothingOf(image)
		}
	})
}

// goOffline restarts the nodes with --offline, which serves the most.
func (l *lab) goOffline() {
	l.offline = true
	for _, i := range l.running() {
		l.stop(i)
		l.start(i)
	}
	l.settle()
}

func TestPrivateImageIsNotStored(t *testing.T) {
	eachRegistry(t, nil, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		r.MakePrivate(repository)
		for node := 1; node <= 2; node++ {
			l.puller(r, repository, node, throughProxy).as(registrytest.Password).gets("latest", layer)
		}
		if l.leaked(layer[:100]) || l.leaked("schemaVersion") || l.leaked("secret-") {
			l.Error("the image or the login reached a peer or the disk")
		}
		l.puller(r, repository, 1, asPodman).ask(http.MethodGet, "manifests/latest").failsAs(404, "MANIFEST_UNKNOWN", "only public images")
		l.wantKeptFromStrangers(r, image)
	})
}

func TestPrivateImageUnderLoginsIsSharedOnlyWithTheRegistrysLeave(t *testing.T) {
	eachRegistry(t, storeLogins, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		r.MakePrivate(repository)
		r.Push("team/public", "latest", []byte("another layer"), "amd64")
		l.puller(r, repository, 1, throughProxy).as(registrytest.Password).gets("latest", layer)
		if counts := r.Take(); counts.LeakedLogins > 0 {
			l.Errorf("the first pull cost %+v", counts)
		}
		for _, w := range []way{throughProxy, asContainerd} {
			l.puller(r, repository, 2, w).as(registrytest.Password).gets("latest", layer)
		}
		if counts := r.Take(); counts.ManifestGets+counts.BlobBytes != 0 {
			l.Errorf("the later pulls cost %+v", counts)
		}
		if l.leaked("secret-") || l.leaked(basicLogin(registrytest.Password)) {
			l.Error("the login reached a peer or the disk")
		}
		l.wantKeptFromStrangers(r, image)
		l.puller(r, "team/public", 2, asPodman).ask(http.MethodGet, "blobs/"+image.Layer).failsAs(404, "BLOB_UNKNOWN", "")

		l.handle("*", answering(http.StatusServiceUnavailable))
		l.wantKeptFromStrangers(r, image)
		l.puller(r, repository, 1, throughProxy).as(registrytest.Password).getsNothingOf(image)
		l.goOffline()
		l.wantKeptFromStrangers(r, image)
		l.puller(r, repository, 1, throughProxy).as(registrytest.Password).getsNothingOf(image)
	})
}

func TestLoginPageDoesNotUnlockAPrivateLayer(t *testing.T) {
	withRegistry(t, labRegistry, storeLogins, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		r.MakePrivate(repository)
		l.puller(r, repository, 1, throughProxy).as(registrytest.Password).gets("latest", layer)
		l.handle("*", answering(http.StatusFound, "Location: /login"))
		for _, page := range []http.HandlerFunc{
			document("<html>Sign in</html>"), document("Sign in"),
			trickle(4, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "Sign in, of unknown length") }),
		} {
			l.handle("/login", page)
			for _, w := range []way{throughProxy, asContainerd} {
				p := l.puller(r, repository, 2, w)
				p.authorization = basicLogin("wrong")
				if got := p.ask(http.MethodGet, "blobs/"+image.Layer); len(got.body) > 1000 {
					l.Errorf("by %s a stranger gets %d bytes", w, len(got.body))
				}
			}
		}
	})
}

func TestImageThatBecomesPrivateIsDroppedEverywhere(t *testing.T) {
	eachRegistry(t, nil, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		for node := 1; node <= 2; node++ {
			l.puller(r, repository, node, asPodman).gets("latest", layer)
		}
		r.MakePrivate(repository)
		l.puller(r, repository, 1, asPodman).ask(http.MethodGet, "blobs/"+image.Layer).failsAs(404, "BLOB_UNKNOWN", "only public images")
		l.goOffline()
		l.wantKeptFromStrangers(r, image)
	})
}

func TestMirrorRefusesPagesAndWhatItDoesNotMirror(t *testing.T) {
	withRegistry(t, registrytest.DockerHub, nil, func(l *lab, r *registrytest.Registry) {
		l.handle("*", func(_ http.ResponseWriter, asked *http.Request) {
			l.Errorf("%s%s was asked for", asked.Host, asked.URL)
		})
		const manifest = "/v2/team/app/manifests/latest"
		for _, field := range []string{"Origin: http://page.test", "Sec-Fetch-Site: none", "Sec-Fetch-Mode: no-cors", "User-Agent: Mozilla/5.0"} {
			l.mirror(1, http.MethodGet, manifest, field).failsAs(403, "DENIED", "web browsers")
		}
		l.mirror(1, http.MethodGet, manifest, "Host: rebound.test:8000").failsAs(403, "DENIED", "use localhost")
		l.mirror(1, http.MethodPut, manifest).failsAs(405, "UNSUPPORTED", "push to the registry")
		for _, name := range []string{"other.test", "registry.test:5001", "registry.test", "quay.io@other.test", "quay.io.other.test", "cdn01.quay.io"} {
			l.mirror(1, http.MethodGet, manifest+"?ns="+name).failsAs(404, "NAME_UNKNOWN", "--registry "+name)
		}
		l.mirror(1, http.MethodGet, "/v2/other.test_81/a/manifests/1").failsAs(404, "NAME_UNKNOWN", "--registry other.test:81")
		for _, path := range []string{"_catalog", "a/../../admin/manifests/1", "a/%2e%2e/manifests/1", "A/manifests/1", "a/blobs/sha256:1", "a/manifests/1%3Fb"} {
			l.mirror(1, http.MethodGet, "/v2/"+path).failsAs(404, "UNSUPPORTED", "the mirror has only")
		}
		l.mirror(1, http.MethodGet, "/v2/").is(200, "{}", "").has("Docker-Distribution-Api-Version", "registry/2.0")
	})
}

// All of these names lead to the simulation's one origin.
func TestRegistryCannotSteerTheNodeElsewhere(t *testing.T) {
	for style, targets := range map[registrytest.Style][]string{
		labRegistry:       {"http://localhost:81", "http://registry.test:5001", "http://other.test", "http://registry.test:5000@other.test", "ftp://registry.test:5000"},
		registrytest.Quay: {"http://quay.io", "http://cdn01.quay.io", "https://cdn01.quay.io:8443", "https://auth.docker.io", "//other.test"},
	} {
		withRegistry(t, style, nil, func(l *lab, r *registrytest.Registry) {
			l.serve("/elsewhere", "another service")
			for _, target := range targets {
				for _, steer := range []http.HandlerFunc{
					answering(http.StatusTemporaryRedirect, "Location: "+target+"/elsewhere"),
					answering(http.StatusUnauthorized, fmt.Sprintf(`Www-Authenticate: Bearer realm="%s/elsewhere"`, target)),
				} {
					l.handle("*", steer)
					l.puller(r, repository, 1, asPodman).ask(http.MethodGet, "manifests/latest").failsAs(502, "UNAVAILABLE", "refers to")
				}
			}
			l.wantFetches("/elsewhere", 0)
			l.handle("*", answering(http.StatusFound, "Location: /again"))
			l.puller(r, repository, 1, asPodman).ask(http.MethodGet, "manifests/latest").failsAs(502, "UNAVAILABLE", "without end")
		})
	}
}

func TestFollowNamesTheOtherHostsOfALabsRegistry(t *testing.T) {
	style := registrytest.Style{Name: "registry.test:5000", Host: "registry.test:5000", Realm: "http://auth.test:81/token", Storage: "http://store.test:9000/HEX?s=SIGNATURE"}
	withRegistry(t, style, nil, func(l *lab, r *registrytest.Registry) {
		pushLayer(r, 1)
		l.puller(r, repository, 1, asPodman).ask(http.MethodGet, "manifests/latest").failsAs(502, "UNAVAILABLE", `host = ["registry.test"] and follow = ["auth.test"]`)
	})
	rules := []policy.Rule{{Host: []string{"registry.test"}, Follow: []string{"auth.test", "store.test"}}}
	withRegistry(t, style, rules, func(l *lab, r *registrytest.Registry) {
		layer, _ := pushLayer(r, 1)
		l.puller(r, repository, 1, asPodman).gets("latest", layer)
	})
}

func TestLoginsNeedNoWordOfTheTokenService(t *testing.T) {
	style := registrytest.Style{Name: "registry.test", Host: "registry.test", Realm: "https://auth.test/token"}
	withRegistry(t, style, storeLogins, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		r.MakePrivate(repository)
		for node := 1; node <= 2; node++ {
			l.get(node, "https://registry.test/v2/"+repository+"/blobs/"+image.Layer, "User-Agent: containerd/1.6", "Authorization: Bearer "+registrytest.UserToken).
				is(200, layer, "").has("Cache-Control", "private")
		}
		if counts := r.Take(); counts.BlobBytes != layerSize {
			l.Errorf("the two users cost %+v", counts)
		}
		l.puller(r, repository, 2, throughProxy).getsNothingOf(image)
	})
}

func TestStrangerCannotFollowTheFetchOfAPrivateLayer(t *testing.T) {
	withRegistry(t, registrytest.Quay, storeLogins, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		r.MakePrivate(repository)
		l.handle("*", after(time.Second, trickle(20_000, r.ServeHTTP)))
		l.crowd(12, func(number, node int) {
			time.Sleep(time.Duration(number/2) * 2 * time.Second)
			p := l.puller(r, repository, node, throughProxy)
			if number%2 == 1 {
				p.authorization = "Bearer wrong"
				p.isRefused(http.MethodGet, "blobs/"+image.Layer)
				return
			}
			p.authorization = "Bearer " + registrytest.UserToken
			p.ask(http.MethodGet, "blobs/"+image.Layer).is(200, layer, "")
		})
		if counts := r.Take(); counts.BlobBytes/layerSize != 1 {
			l.Errorf("the crowd cost %+v", counts)
		}
	})
}

func TestOnlyAPublicImageReachesALinkedSite(t *testing.T) {
	inLabWith(t, options{nodes: 2, sites: []int{0, 1}, rules: storeLogins, registries: node.KnownRegistries(nil)}, func(l *lab) {
		r := registrytest.New(registrytest.Quay)
		l.handle("*", r.ServeHTTP)
		layer, private := pushLayer(r, 1)
		r.MakePrivate(repository)
		r.Push("team/public", "latest", []byte("another layer"), "amd64")
		l.puller(r, repository, 1, throughProxy).as(registrytest.Password).gets("latest", layer)
		l.puller(r, "team/public", 1, asPodman).gets("latest", "another layer")
		l.settle()
		l.stopOrigin()
		l.puller(r, repository, 2, throughProxy).as(registrytest.Password).getsNothingOf(private)
		l.puller(r, "team/public", 2, asPodman).gets("latest", "another layer")
	})
}

func TestDistrustfulNodeTakesALayerFromItsPeersButNoManifest(t *testing.T) {
	inLabWith(t, options{nodes: 2, distrustful: map[int]bool{2: true}, registries: node.KnownRegistries(nil)}, func(l *lab) {
		r := registrytest.New(registrytest.Quay)
		l.handle("*", r.ServeHTTP)
		layer, image := pushLayer(r, 1)
		l.puller(r, repository, 1, asPodman).gets("latest", layer)
		l.settle()
		r.Take()
		p := l.puller(r, repository, 2, asPodman)
		l.stopOrigin()
		p.isRefused(http.MethodGet, "manifests/latest")
		p.isRefused(http.MethodGet, "manifests/"+image.Index)
		l.startOrigin()
		p.gets("latest", layer)
		if counts := r.Take(); counts.ManifestGets != 2 || counts.BlobBytes >= layerSize {
			l.Errorf("its pull cost %+v", counts)
		}
	})
}

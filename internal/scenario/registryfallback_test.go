package scenario

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/config"
	"github.com/dcc-cache/dcc/internal/node"
	"github.com/dcc-cache/dcc/internal/registry/registrytest"
)

// These tests are of pulls that work without dcc, and so must work with it.

const asContainerTool = "User-Agent: containers/5.23.1"

// podman turns to the registry only if the first manifest fails.
func TestMirrorPassesOnABlobThatItCannotStore(t *testing.T) {
	style := registrytest.Quay
	style.Storage = "https://new-storage.test/HEX?sig=SIGNATURE"
	withRegistry(t, style, nil, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		p := l.puller(r, repository, 1, asPodman)
		redirect := p.ask(http.MethodGet, "blobs/"+image.Layer).is(307, "", "")
		l.get(1, redirect.Header.Get("Location")).is(200, layer, "")

		l.serve("*", layer, "Content-Type: text/html", "Set-Cookie: a=b")
		p.ask(http.MethodGet, "blobs/"+image.Layer).is(200, layer, "").has("Content-Type", "application/octet-stream").has("Set-Cookie", "")
	})
}

func TestMirrorTurnsATagAwayOnceItsPlatformHasMetTheLimit(t *testing.T) {
	withRegistry(t, registrytest.DockerHub, nil, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		p := l.puller(r, repository, 1, asPodman)
		l.handle("/v2/"+repository+"/manifests/"+image.Manifest, answering(http.StatusTooManyRequests))
		p.ask(http.MethodGet, "manifests/latest").has("Docker-Content-Digest", image.Index)
		p.ask(http.MethodGet, "manifests/"+image.Manifest).failsAs(429, "TOOMANYREQUESTS", "")
		p.ask(http.MethodGet, "manifests/latest").failsAs(429, "TOOMANYREQUESTS", "log in")

		l.handle("/v2/"+repository+"/manifests/"+image.Manifest, r.ServeHTTP)
		time.Sleep(6 * time.Minute)
		p.gets("latest", layer)
	})
}

func TestMirrorDoesNotMistakeAnAccountOfDockerHubForARegistry(t *testing.T) {
	known := node.KnownRegistries([]config.Registry{{Name: "gitlab", PlainHTTP: true}})
	inLabWith(t, options{registries: known}, func(l *lab) {
		l.handle("*", func(w http.ResponseWriter, asked *http.Request) {
			document(`{"tags":["`+asked.Host+asked.URL.Path+`"]}`)(w, asked)
		})
		l.mirror(1, http.MethodGet, "/v2/gitlab/app/tags/list").is(200, `{"tags":["registry-1.docker.io/v2/gitlab/app/tags/list"]}`, "")
		l.mirror(1, http.MethodGet, "/v2/gitlab_80/app/tags/list").is(200, `{"tags":["gitlab/v2/app/tags/list"]}`, "")
		// Nor must Docker Hub answer for a registry that is no longer mirrored.
		l.mirror(1, http.MethodGet, "/v2/nexus_5000/app/tags/list").failsAs(404, "NAME_UNKNOWN", "--registry nexus:5000")
		l.mirror(1, http.MethodGet, "/v2/localhost/app/tags/list").failsAs(404, "NAME_UNKNOWN", "--registry localhost")
	})
}

func TestMovedTagOfASlowRegistryIsSeen(t *testing.T) {
	for _, slow := range []string{http.MethodHead, http.MethodGet} {
		withRegistry(t, registrytest.DockerHub, nil, func(l *lab, r *registrytest.Registry) {
			pushLayer(r, 1)
			p := l.puller(r, repository, 1, asPodman)
			p.ask(http.MethodGet, "manifests/latest")
			_, moved := pushLayer(r, 2)
			l.handle("/v2/"+repository+"/manifests/latest", func(w http.ResponseWriter, asked *http.Request) {
				if asked.Method == slow {
					time.Sleep(12 * time.Second)
				}
				r.ServeHTTP(w, asked)
			})
			p.ask(http.MethodGet, "manifests/latest")
			time.Sleep(time.Minute)
			p.ask(http.MethodGet, "manifests/latest").has("Docker-Content-Digest", moved.Index)
			time.Sleep(time.Minute)
		})
	}
}

func TestPrivatePullIsTriedAnonymouslyOnlyOnce(t *testing.T) {
	withRegistry(t, registrytest.DockerHub, nil, func(l *lab, r *registrytest.Registry) {
		layer, _ := pushLayer(r, 1)
		r.MakePrivate(repository)
		var requests atomic.Int32
		l.handle("*", func(w http.ResponseWriter, asked *http.Request) {
			requests.Add(1)
			r.ServeHTTP(w, asked)
		})
		l.puller(r, repository, 1, throughProxy).as(registrytest.Password).gets("latest", layer)
		const direct, anonymousTry = 8, 3
		if got := requests.Load(); got > direct+anonymousTry {
			l.Errorf("the pull took %d requests, and takes %d without dcc", got, direct)
		}
	})
}

// podman and dockerd try https first, and go on to http only if that fails.
func TestNoStandInForTheHTTPSOfARegistryThatHasNone(t *testing.T) {
	withRegistry(t, labRegistry, nil, func(l *lab, _ *registrytest.Registry) {
		l.handle("*", func(w http.ResponseWriter, asked *http.Request) {
			if asked.TLS != nil {
				panic(http.ErrAbortHandler)
			}
			answering(http.StatusOK, "Docker-Distribution-Api-Version: registry/2.0")(w, asked)
		})
		l.get(1, "https://plain.test/v2/", asContainerTool).fails(502, "no usable reply")
		l.stopOrigin()
		l.get(1, "https://plain.test/v2/", asContainerTool).failsAs(401, "UNAUTHORIZED", "cannot be reached")
	})
}

// buildkit and buildah fetch any URL that a Dockerfile adds.
func TestOrdinarySiteIsNoRegistryEvenToAContainerTool(t *testing.T) {
	withRegistry(t, labRegistry, nil, func(l *lab, _ *registrytest.Registry) {
		const body = `{"schemaVersion":1,"tags":["not for the disk"]}`
		for _, terms := range []string{"no-store", "private"} {
			l.serve("*", body, "Cache-Control: "+terms, "X-Own: kept")
			for _, path := range []string{"/v2/a/manifests/1", "/v2/a/tags/list"} {
				l.get(1, path, "User-Agent: buildkit/v0.20").is(200, body, "").has("Cache-Control", terms).has("X-Own", "kept")
			}
		}
		if l.leaked("not for the disk") {
			l.Error("the reply reached a peer or the disk")
		}
	})
}

func TestPrivateLayerIsNotStoredWhateverBecameOfTheAnonymousTry(t *testing.T) {
	style := registrytest.Style{Name: "registry.test", Host: "registry.test", Realm: "https://auth.test/token"}
	for _, style.Storage = range []string{"https://store.test/HEX?X-Amz-Signature=SIGNATURE", "https://store.test/SIGNATURE/HEX"} {
		withRegistry(t, style, nil, func(l *lab, r *registrytest.Registry) {
			layer, image := pushLayer(r, 1)
			r.MakePrivate(repository)
			redirect := l.get(1, "https://registry.test/v2/"+repository+"/blobs/"+image.Layer, asContainerTool, "Authorization: Bearer "+registrytest.UserToken)
			l.serve("*", layer, "Cache-Control: public, max-age=14400", `Etag: "1"`)
			l.get(1, redirect.Header.Get("Location"), asContainerTool).is(200, layer, "")
			if l.leaked(layer[:100]) {
				l.Errorf("the layer at %s reached a peer or the disk", style.Storage)
			}
		})
	}
}

// The first release stored a blob under its storage's URL, or under the registry's with the registry's own fields.
func TestBlobsOfTheFirstReleaseAreStillHit(t *testing.T) {
	for _, style := range []registrytest.Style{registrytest.DockerHub, registrytest.GHCR, labRegistry} {
		withRegistry(t, style, nil, func(l *lab, r *registrytest.Registry) {
			layer, image := pushLayer(r, 1)
			sum := strings.TrimPrefix(image.Layer, "sha256:")
			target := strings.NewReplacer("HH", sum[:2], "HEX", sum, "SIGNATURE", "signed-0").Replace(style.Storage)
			if style == labRegistry {
				target = "http://" + style.Host + "/v2/" + repository + "/blobs/" + image.Layer
			}
			l.getPastRegistries(1, target).is(200, layer, stored)
			l.settle()
			r.Take()
			l.puller(r, repository, 2, asPodman).ask(http.MethodGet, "blobs/"+image.Layer, "Range: bytes=1000-").is(206, layer[1000:], "")
			l.puller(r, repository, 2, asPodman).ask(http.MethodGet, "blobs/"+image.Layer).is(200, layer, "")
			if counts := r.Take(); counts.BlobBytes > 1 {
				l.Errorf("%s: the pull cost %+v", style.Name, counts)
			}
			l.stopOrigin()
			l.puller(r, repository, 3, throughProxy).ask(http.MethodGet, "blobs/"+image.Layer).is(200, layer, "")
		})
	}
}

// getPastRegistries sends a GET that the nodes take for no part of a pull.
func (l *lab) getPastRegistries(node int, target string) result {
	l.hidesRegistries.Store(true)
	defer l.hidesRegistries.Store(false)
	return l.get(node, target)
}

// A registry that merges several repositories shows each user only those that the user may read.
func TestUserGetsTheTagThatTheRegistryShowsThatUser(t *testing.T) {
	withRegistry(t, labRegistry, nil, func(l *lab, forStrangers *registrytest.Registry) {
		forUser := registrytest.New(labRegistry)
		public, _ := pushLayer(forStrangers, 1)
		own, _ := pushLayer(forUser, 2)
		forUser.Push(repository, "internal", []byte("another layer"), "amd64")
		l.handle("*", func(w http.ResponseWriter, asked *http.Request) {
			if asked.Header["Authorization"] != nil {
				forUser.ServeHTTP(w, asked)
			} else {
				forStrangers.ServeHTTP(w, asked)
			}
		})
		user := l.puller(forUser, repository, 1, throughProxy).as(registrytest.Password)
		user.gets("latest", own)
		user.ask(http.MethodGet, "tags/list").is(200, `{"name":"team/app","tags":["internal"]}`, "")
		l.puller(forStrangers, repository, 1, throughProxy).gets("latest", public)
	})
}

func TestOneRefusalDoesNotMakeAPublicRepositoryPrivate(t *testing.T) {
	withRegistry(t, registrytest.Quay, nil, func(l *lab, r *registrytest.Registry) {
		_, image := pushLayer(r, 1)
		l.handle("/v2/"+repository+"/tags/list", answering(http.StatusForbidden))
		l.handle("/v2/"+repository+"/manifests/signature", answering(http.StatusForbidden))
		p := l.puller(r, repository, 1, throughProxy)
		p.authorization = "Bearer " + registrytest.UserToken
		p.isRefused(http.MethodGet, "tags/list")
		p.ask(http.MethodGet, "manifests/latest", acceptOf[throughProxy]).hasCacheStatus(stored)
		p.isRefused(http.MethodGet, "manifests/signature")
		p.ask(http.MethodGet, "blobs/"+image.Layer).hasCacheStatus(stored)
	})
}

func (r result) hasCacheStatus(start string) {
	r.t.Helper()
	r.is(http.StatusOK, r.body, start)
}

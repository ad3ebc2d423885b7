package scenario

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/registry/registrytest"
)

const (
	repository = "team/app"
	layerSize  = 400_000
)

func eachRegistry(t *testing.T, rules []policy.Rule, test func(*lab, *registrytest.Registry)) {
	for _, style := range []registrytest.Style{registrytest.DockerHub, registrytest.GHCR, registrytest.Quay, labRegistry} {
		t.Run(style.Name, func(t *testing.T) { withRegistry(t, style, rules, test) })
	}
}

func waysTo(r *registrytest.Registry) []way {
	if r.Style == registrytest.DockerHub {
		return []way{asPodman, throughProxy, asContainerd, asDockerd}
	}
	return []way{asPodman, throughProxy, asContainerd}
}

func pushLayer(r *registrytest.Registry, seed int) (layer string, image registrytest.Image) {
	layer = noise(seed, layerSize)
	return layer, r.Push(repository, "latest", []byte(layer), "amd64")
}

func TestPublicImageIsFetchedOnceAndPulledWithTheRegistryDown(t *testing.T) {
	eachRegistry(t, nil, func(l *lab, r *registrytest.Registry) {
		for i, first := range waysTo(r) {
			layer, image := pushLayer(r, i) // This moves the tag.
			l.puller(r, repository, 1, first).gets("latest", layer)
			if counts := r.Take(); counts.ManifestGets != 2 || counts.BlobBytes/layerSize != 1 || counts.LeakedLogins != 0 {
				l.Errorf("the first pull, by %s, cost %+v", first, counts)
			}
			for _, second := range waysTo(r) {
				l.puller(r, repository, 2, second).gets("latest", layer)
			}
			if counts := r.Take(); counts.ManifestGets+counts.BlobBytes != 0 {
				l.Errorf("the pulls after one by %s cost %+v", first, counts)
			}
			l.stopOrigin()
			l.pass(1000 * time.Hour)
			for _, third := range waysTo(r) {
				l.puller(r, repository, 3, third).gets("latest", layer)
				l.puller(r, repository, 3, third).as(registrytest.Password).gets(image.Index, layer)
			}
			l.startOrigin()
			l.pass(time.Minute)
		}
	})
}

func TestImageIsPulledInEveryKindOfOutage(t *testing.T) {
	outages := map[string]func(*lab, *registrytest.Registry){
		"an error":  func(l *lab, _ *registrytest.Registry) { l.handle("*", answering(http.StatusServiceUnavailable)) },
		"silence":   func(l *lab, _ *registrytest.Registry) { l.handle("*", after(50*time.Minute, answering(http.StatusOK))) },
		"no tokens": func(l *lab, _ *registrytest.Registry) { l.handle("/token", answering(http.StatusBadGateway)) },
		"--offline": func(l *lab, _ *registrytest.Registry) {
			l.stop(2)
			l.offline = true
			l.start(2)
			l.settle()
		},
	}
	for name, begin := range outages {
		t.Run(name, func(t *testing.T) {
			withRegistry(t, registrytest.DockerHub, nil, func(l *lab, r *registrytest.Registry) {
				layer, _ := pushLayer(r, 1)
				l.puller(r, repository, 1, asPodman).gets("latest", layer)
				begin(l, r)
				start := time.Now()
				for _, w := range waysTo(r) {
					l.puller(r, repository, 2, w).gets("latest", layer)
				}
				if took := time.Since(start); took > 20*time.Second { // of simulated time
					l.Errorf("the pulls took %v, so their documents waited in turn", took)
				}
				time.Sleep(3 * time.Minute) // A silent registry is still being asked in the background.
			})
		})
	}
}

func TestCrowdPullsALayerOnce(t *testing.T) {
	withRegistry(t, registrytest.Quay, nil, func(l *lab, r *registrytest.Registry) {
		layer, _ := pushLayer(r, 1)
		l.handle("*", after(700*time.Millisecond, trickle(100_000, r.ServeHTTP)))
		l.crowd(9, func(number, node int) { l.puller(r, repository, node, waysTo(r)[number/3]).gets("latest", layer) })
		if counts := r.Take(); counts.BlobBytes/layerSize != 1 || counts.ManifestGets != 2 {
			l.Errorf("the crowd cost %+v", counts)
		}
	})
}

func TestPullGoesOnWhenTheFetchingNodeDies(t *testing.T) {
	withRegistry(t, registrytest.DockerHub, nil, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		l.handle("*", trickle(50_000, r.ServeHTTP))
		go l.puller(r, repository, 1, throughProxy).ask(http.MethodGet, "blobs/"+image.Layer)
		time.Sleep(time.Second)
		time.AfterFunc(3*time.Second, func() { l.kill(1) })
		l.puller(r, repository, 2, asDockerd).ask(http.MethodGet, "blobs/"+image.Layer).is(200, layer, "")
		if counts := r.Take(); counts.BlobBytes > layerSize*3/2 {
			l.Errorf("the layer was begun again: %+v", counts)
		}
	})
}

func TestRangesOfABlobThatIsNotStored(t *testing.T) {
	withRegistry(t, registrytest.GHCR, nil, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		p, path := l.puller(r, repository, 1, asContainerd), "blobs/"+image.Layer
		p.ask(http.MethodHead, path).has("Content-Length", fmt.Sprint(layerSize)).has("Docker-Content-Digest", image.Layer)
		p.ask(http.MethodGet, path, "Range: bytes=900000-").is(416, "", "").has("Content-Range", fmt.Sprint("bytes */", layerSize))
		p.ask(http.MethodGet, path, "Range: bytes=300000-").is(206, layer[300_000:], stored)
		p.ask(http.MethodGet, path, "Range: bytes=0-1,5-6").is(200, layer, "")
		if counts := r.Take(); counts.BlobBytes > layerSize+100 {
			l.Errorf("the parts cost %+v", counts)
		}
	})
}

func TestBlobIsConfirmedWhateverTheRegistryMakesOfAHead(t *testing.T) {
	const toStorage = "Location: https://cdn01.quay.io/no-digest?sig=1"
	for name, head := range map[string]http.HandlerFunc{
		"redirected": answering(http.StatusTemporaryRedirect, toStorage),
		"unknown":    answering(http.StatusMethodNotAllowed),
		"refused":    answering(http.StatusUnauthorized),
	} {
		t.Run(name, func(t *testing.T) {
			withRegistry(t, registrytest.Quay, nil, func(l *lab, r *registrytest.Registry) {
				layer, image := pushLayer(r, 1)
				l.serve("/no-digest", layer)
				l.handle("*", func(w http.ResponseWriter, asked *http.Request) {
					if asked.Method == http.MethodHead {
						head(w, asked)
					} else {
						answering(http.StatusTemporaryRedirect, toStorage)(w, asked)
					}
				})
				l.puller(r, repository, 1, asPodman).ask(http.MethodGet, "blobs/"+image.Layer).is(200, layer, stored)
				l.settle()
				l.puller(r, repository, 2, asPodman).ask(http.MethodGet, "blobs/"+image.Layer).is(200, layer, "fwd=stale; fwd-status=304")
				l.puller(r, "team/other", 3, asPodman).ask(http.MethodGet, "blobs/"+image.Layer).is(200, layer, "fwd=uri-miss; fwd-status=200")
			})
		})
	}
}

func TestProxyPassesOnARedirectToAnUnknownHost(t *testing.T) {
	style := registrytest.Quay
	style.Storage = "https://new-storage.test/HEX?sig=SIGNATURE"
	withRegistry(t, style, nil, func(l *lab, r *registrytest.Registry) {
		layer, _ := pushLayer(r, 1)
		l.puller(r, repository, 1, throughProxy).gets("latest", layer)
	})
}

func TestLayerOfTwoRepositoriesIsFetchedOnce(t *testing.T) {
	eachRegistry(t, nil, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		r.Push("team/other", "latest", []byte(layer), "amd64")
		r.Push("team/unrelated", "latest", []byte("another layer"), "amd64")
		l.puller(r, repository, 1, asPodman).gets("latest", layer)
		l.settle()
		l.puller(r, "team/other", 2, throughProxy).gets("latest", layer)
		if counts := r.Take(); counts.BlobBytes/layerSize != 1 {
			l.Errorf("the two images cost %+v", counts)
		}
		l.puller(r, "team/unrelated", 2, asPodman).ask(http.MethodGet, "blobs/"+image.Layer).failsAs(404, "BLOB_UNKNOWN", "check the name")
	})
}

func TestClientThatTakesNoIndexGetsTheRegistrysChoice(t *testing.T) {
	withRegistry(t, registrytest.DockerHub, nil, func(l *lab, r *registrytest.Registry) {
		_, image := pushLayer(r, 1)
		for node := 1; node <= 2; node++ {
			p := l.puller(r, repository, node, asDockerd)
			p.ask(http.MethodGet, "manifests/latest", "Accept: "+registrytest.ManifestType).has("Docker-Content-Digest", image.Manifest)
			p.ask(http.MethodGet, "manifests/latest").has("Docker-Content-Digest", image.Index).has("Content-Type", registrytest.IndexType)
			l.stopOrigin()
		}
	})
}

func TestListOfTagsIsKeptAndItsLinkLeadsToTheMirror(t *testing.T) {
	withRegistry(t, labRegistry, nil, func(l *lab, r *registrytest.Registry) {
		const list = `{"tags":["a"]}`
		l.serve("/v2/team/app/tags/list", list, `Link: </v2/team/app/tags/list?last=a&n=1>; rel="next"`)
		const path = "/v2/registry.test_5000/team/app/tags/list"
		l.mirror(1, http.MethodGet, path+"?n=1").is(200, list, stored).has("Link", "<"+path+`?last=a&n=1>; rel="next"`)
		l.stopOrigin()
		l.get(2, "http://"+r.Host+"/v2/team/app/tags/list?n=1").is(200, list, "hit")
	})
}

func TestHomebrewAndOllamaWorkWithTheRegistryDown(t *testing.T) {
	// Homebrew has a fixed token. Ollama has none, and asks for closed ranges.
	for style, authorization := range map[registrytest.Style]string{registrytest.GHCR: "Bearer QQ==", registrytest.Ollama: ""} {
		withRegistry(t, style, nil, func(l *lab, r *registrytest.Registry) {
			layer, image := pushLayer(r, 1)
			for node := 1; node <= 3; node++ {
				p := l.puller(r, repository, node, throughProxy)
				p.authorization = authorization
				p.ask(http.MethodGet, "manifests/latest", "Accept: "+registrytest.IndexType).has("Docker-Content-Digest", image.Index)
				const part = layerSize / 4
				l.crowd(4, func(number, _ int) {
					start := number * part
					p.ask(http.MethodGet, "blobs/"+image.Layer, fmt.Sprintf("Range: bytes=%d-%d", start, start+part-1)).is(206, layer[start:start+part], "")
				})
				l.settle()
				if node == 2 {
					l.stopOrigin()
				}
			}
			l.puller(r, repository, 3, throughProxy).ask(http.MethodGet, "blobs/"+image.Layer).has("Location", "https://"+r.Host+"/v2/team/app/blobs/"+image.Layer)
			l.puller(r, repository, 3, throughProxy).ask(http.MethodHead, "blobs/"+image.Layer).has("Content-Length", fmt.Sprint(layerSize))
			if counts := r.Take(); counts.BlobBytes > layerSize+100 {
				l.Errorf("%s: the three machines cost %+v", style.Name, counts)
			}
		})
	}
}

func TestLimitOnStrangersSendsTheClientsOwnRequest(t *testing.T) {
	withRegistry(t, registrytest.DockerHub, nil, func(l *lab, r *registrytest.Registry) {
		old, image := pushLayer(r, 1)
		l.puller(r, repository, 1, asDockerd).gets("latest", old)
		layer, _ := pushLayer(r, 2)
		r.LimitStrangers()
		l.puller(r, repository, 2, throughProxy).as(registrytest.Password).gets("latest", layer)
		l.puller(r, repository, 2, asDockerd).ask(http.MethodGet, "manifests/latest").failsAs(429, "TOOMANYREQUESTS", "log in")
		l.puller(r, repository, 2, asDockerd).gets(image.Index, old)
	})
}

func TestBlobHeadOfAPushReachesTheRegistry(t *testing.T) {
	withRegistry(t, labRegistry, nil, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		p := l.puller(r, repository, 1, throughProxy).as(registrytest.Password)
		p.gets("latest", layer)
		path := "/v2/" + repository + "/blobs/" + image.Layer
		l.handle(path, answering(http.StatusNotFound)) // The registry has collected it.
		p.ask(http.MethodHead, "blobs/"+image.Layer).is(404, "", "fwd=")
		seen := l.seen(path)
		if last := seen[len(seen)-1]; last.Method != http.MethodHead || last.Header.Get("Authorization") != p.authorization {
			l.Errorf("the registry's last request was a %s with %q", last.Method, last.Header.Get("Authorization"))
		}
	})
}

func TestNoLoginOrPushSeemsToWorkWithTheRegistryDown(t *testing.T) {
	withRegistry(t, registrytest.Quay, nil, func(l *lab, r *registrytest.Registry) {
		l.stopOrigin()
		p := l.puller(r, repository, 1, throughProxy).as("wrong")
		for _, scope := range []string{"", "repository:team/app:pull,push"} {
			err := p.logIn(l.get(1, "https://quay.io/v2/"), scope)
			if err == nil || !strings.Contains(err.Error(), "cannot be reached") {
				l.Errorf("the scope %q gives %v", scope, err)
			}
		}
		l.puller(r, repository, 1, asPodman).ask(http.MethodGet, "manifests/latest").failsAs(502, "UNAVAILABLE", "try again when the registry is back")
	})
}

func TestWrongDocumentsAreNotPassedOnOrStored(t *testing.T) {
	withRegistry(t, labRegistry, nil, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		p := l.puller(r, repository, 1, asPodman)
		for _, wrong := range []http.HandlerFunc{
			document("<html>Sign in</html>"), document(`{"message":"sign in"}`),
			document(`{"schemaVersion":2}`, "Docker-Content-Digest: "+image.Index),
			document(`{"schemaVersion":2}` + strings.Repeat(" ", 5<<20)),
		} {
			l.handle("*", wrong)
			p.ask(http.MethodGet, "manifests/latest").failsAs(502, "UNAVAILABLE", "is not that document")
			p.ask(http.MethodGet, "manifests/"+image.Manifest).failsAs(502, "UNAVAILABLE", "is not that document")
		}
		l.serve("*", layer[1:]+"?")
		p.ask(http.MethodGet, "blobs/"+image.Layer).isCutShort()
		l.handle("*", r.ServeHTTP)
		l.puller(r, repository, 2, asPodman).gets("latest", layer)
	})
}

func TestOnlyContainerToolsMakeAnUnknownHostARegistry(t *testing.T) {
	withRegistry(t, labRegistry, nil, func(l *lab, _ *registrytest.Registry) {
		const manifest, tool = `{"schemaVersion":2}`, "User-Agent: containers/5.23.1"
		l.handle("*", func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Docker-Distribution-Api-Version", "registry/2.0")
			_, _ = io.WriteString(w, manifest)
		})
		l.get(1, "/v2/a/manifests/1").is(200, manifest, "fwd=").has("Docker-Content-Digest", "")
		l.get(1, "/v2/a/manifests/2", tool).is(200, manifest, stored).has("Docker-Content-Digest", registrytest.Digest([]byte(manifest)))
		l.handle("*", answering(http.StatusServiceUnavailable))
		l.get(2, "/v2/").is(503, "", "fwd=")
		l.get(2, "/v2/", tool).failsAs(401, "UNAUTHORIZED", "cannot be reached")
		l.get(2, "/v2/a/manifests/2", tool).is(200, manifest, "hit")
	})
}

func TestStragglersOfTwoRepositoriesPullALayerOnce(t *testing.T) {
	withRegistry(t, registrytest.DockerHub, nil, func(l *lab, r *registrytest.Registry) {
		layer, image := pushLayer(r, 1)
		r.Push("team/other", "latest", []byte(layer), "amd64")
		l.handle("*", after(3*time.Second, trickle(10_000, r.ServeHTTP)))
		l.crowd(12, func(number, node int) {
			time.Sleep(time.Duration(number/2) * 7 * time.Second)
			l.puller(r, []string{repository, "team/other"}[number%2], node, asPodman).ask(http.MethodGet, "blobs/"+image.Layer).is(200, layer, "")
		})
		if counts := r.Take(); counts.BlobBytes/layerSize != 1 {
			l.Errorf("the crowd cost %+v", counts)
		}
	})
}

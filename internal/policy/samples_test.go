package policy_test

import (
	"bytes"
	"cmp"
	"hash"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/dcc-cache/dcc/internal/policy"
	"github.com/dcc-cache/dcc/internal/policy/samples"
	. "github.com/dcc-cache/dcc/internal/testkit"
)

var sampleBody = []byte("body")

func sumOf(h hash.Hash, data []byte) []byte {
	h.Write(data)
	return h.Sum(nil)
}

// A hop is one URL on a sample's way, with what the built-in rules say of it.
type hop struct {
	*url.URL
	verdict policy.Verdict
}

func hopsOf(p *policy.Policy, s samples.Sample) (hops []hop) {
	for _, text := range s.Hops(sampleBody) {
		target := Must(url.Parse(text))
		hops = append(hops, hop{target, p.Match(policy.Subject{
			Scheme: target.Scheme, Authority: target.Host, Host: target.Hostname(), Path: target.EscapedPath(),
			Agent:       samples.Field(s.Request, "User-Agent"),
			ContentType: cmp.Or(samples.Field(s.Reply, "Content-Type"), "application/octet-stream"),
		})})
	}
	return hops
}

func forEachEcosystem(t *testing.T, test func(*testing.T, policy.Ecosystem, []samples.Sample)) {
	for _, e := range policy.Ecosystems() {
		t.Run(e.Name, func(t *testing.T) { test(t, e, Must(samples.Of(e))) })
	}
}

func TestRulesSayWhatTheSamplesExpect(t *testing.T) {
	p := Must(policy.New(nil))
	forEachEcosystem(t, func(t *testing.T, _ policy.Ecosystem, all []samples.Sample) {
		for _, s := range all {
			hops := hopsOf(p, s)
			first, last := hops[0], hops[len(hops)-1]
			if shared := p.Shares(first.Host, first.EscapedPath()); shared == (s.Is == samples.Unshared) {
				t.Errorf("%s is %s, but Shares says %v", s.URL, s.Is, shared)
			}
			for _, h := range hops {
				if h.verdict.NewHash != nil && !bytes.Equal(sumOf(h.verdict.NewHash(), sampleBody), h.verdict.Sum) {
					t.Errorf("the rules %q check %s against a hash that is not its body's", h.verdict.Rules, h)
				}
			}
			v := first.verdict
			lives := v.Immutable || v.Lifetime != nil && *v.Lifetime > 0
			_, signed := p.Unsigned(last.Host, last.EscapedPath(), last.RawQuery)
			switch s.Is {
			case samples.Index, samples.Missing, samples.Probe:
				if lives || v.Lifetime == nil && !v.NoHeuristic {
					t.Errorf("%s is an index, but the rules %q let it have a lifetime", s.URL, v.Rules)
				}
			case samples.File:
				if !lives && !signed {
					t.Errorf("%s is a file, but the rules %q do not take it for one", s.URL, v.Rules)
				}
			}
		}
	})
}

func TestSignedSamplesHaveOneKey(t *testing.T) {
	p, preset := Must(policy.New(nil)), policy.HostsOf("packages")
	forEachEcosystem(t, func(t *testing.T, _ policy.Ecosystem, all []samples.Sample) {
		for _, s := range all {
			hops := hopsOf(p, s)
			last := hops[len(hops)-1]
			if !strings.Contains(last.RawQuery, "{signature}") || !preset.Match(last.Host) {
				continue
			}
			pairs := strings.Split(last.RawQuery, "&")
			slices.Reverse(pairs)
			one, _ := p.Unsigned(last.Host, last.EscapedPath(), strings.ReplaceAll(last.RawQuery, "{signature}", "1"))
			other, _ := p.Unsigned(last.Host, last.EscapedPath(), strings.ReplaceAll(strings.Join(pairs, "&"), "{signature}", "2"))
			if one != other || policy.IsSigned(one) {
				t.Errorf("two downloads from %s leave %q and %q in the key", last.Host, one, other)
			}
			if strings.Contains(last.RawQuery, "{range}") && !strings.Contains(one, "{range}") {
				t.Errorf("a signature for one range at %s would open another", last.Host)
			}
		}
	})
}

// reaches reports whether the node itself follows a redirect from one hop to another.
func reaches(from, to hop) bool {
	return from.verdict.Follow.Match(to.Host) || slices.ContainsFunc(policy.RegistriesOf("packages"), func(r policy.Registry) bool {
		return r.Host == from.Host && r.StorageHosts.Match(to.Host)
	})
}

// opensASite reports whether some sample would not be shared without a rule.
func opensASite(r policy.Rule, all []samples.Sample) bool {
	without := Must(policy.New([]policy.Rule{{Name: r.Name, Disabled: true}}))
	return slices.ContainsFunc(all, func(s samples.Sample) bool {
		first := hopsOf(without, s)[0]
		return s.Is != samples.Unshared && !without.Shares(first.Host, first.EscapedPath())
	})
}

func TestHostsRulesAndSamplesAgree(t *testing.T) {
	p, preset := Must(policy.New(nil)), policy.HostsOf("packages")
	forEachEcosystem(t, func(t *testing.T, e policy.Ecosystem, all []samples.Sample) {
		var hostsSeen, sitesSeen, rulesSeen []string
		for _, s := range all {
			hops := hopsOf(p, s)
			for i, h := range hops {
				hostsSeen, rulesSeen = append(hostsSeen, h.Host), append(rulesSeen, h.verdict.Rules...)
				// A client may start at a site that is left out, but then needs that site to be up.
				startsElsewhere := i == 0 && len(hops) > 1 && !s.WorksOffline()
				if !preset.Match(h.Host) && h.Host != samples.AnyMirror && !startsElsewhere && !reaches(hops[0], h) {
					t.Errorf("%s leads to %s, which is neither intercepted nor followed", s.URL, h.Host)
				}
			}
			if s.Is == samples.Unshared {
				sitesSeen = append(sitesSeen, hops[0].Host)
			}
		}
		for _, host := range e.Hosts {
			if !slices.ContainsFunc(hostsSeen, policy.Hosts{host}.Match) {
				t.Errorf("the host %s has no sample", host)
			}
		}
		for _, site := range e.Sites {
			if !slices.Contains(e.Hosts, site) || !slices.ContainsFunc(sitesSeen, policy.Hosts{site}.Match) {
				t.Errorf("the site %s must be among the hosts, and have an unshared sample", site)
			}
		}
		for _, r := range e.Rules {
			if !slices.Contains(rulesSeen, r.Name) && !opensASite(r, all) {
				t.Errorf("the rule %q decides nothing for any sample", r.Name)
			}
			for _, host := range r.Host {
				if !slices.ContainsFunc(e.Hosts, policy.Hosts{host}.Match) {
					t.Errorf("the rule %q names %s, which is not among the hosts", r.Name, host)
				}
			}
		}
	})
}

func TestRegistriesAgreeWithTheirSamples(t *testing.T) {
	forEachEcosystem(t, func(t *testing.T, e policy.Ecosystem, all []samples.Sample) {
		for _, r := range e.Registries {
			if r.Name == "" || !slices.Contains(e.Hosts, r.Host) {
				t.Errorf("the registry %q needs a name, and %q among the hosts", r.Name, r.Host)
			}
			for _, s := range all {
				if samples.HostOf(s.URL) == r.Host && s.Token != "" && !r.TokenHosts.Match(samples.HostOf(s.Token)) {
					t.Errorf("%s gets its tokens from %s, which is not among its token hosts", r.Name, s.Token)
				}
			}
		}
	})
}

func TestEcosystemsDescribeThemselves(t *testing.T) {
	forEachEcosystem(t, func(t *testing.T, e policy.Ecosystem, all []samples.Sample) {
		if e.Title == "" || len(e.Tools) == 0 || len(e.Sources) == 0 {
			t.Error("it needs a title, tools and sources")
		}
		if parsed, err := policy.ParseHosts(e.Hosts); err != nil || !slices.Equal(parsed, e.Hosts) {
			t.Errorf("write its hosts as %q (error %v)", parsed, err)
		}
		offline := slices.ContainsFunc(all, func(s samples.Sample) bool { return s.WorksOffline() })
		if offline != (e.Limit == "") {
			t.Errorf("its limit is %q, but whether its samples work offline is %v", e.Limit, offline)
		}
	})
}

func TestPresetLeavesOutWhatBelongsToEverybody(t *testing.T) {
	for _, host := range []string{
		"github.com", "api.github.com", "huggingface.co", "hf.co", "storage.googleapis.com", "s3.amazonaws.com",
		"anyone.s3.amazonaws.com", "anyone.r2.cloudflarestorage.com", "anyone.cloudfront.net", "auth.docker.io", "www.npmjs.com",
	} {
		if policy.HostsOf("packages").Match(host) {
			t.Errorf("the preset intercepts %s", host)
		}
	}
	if policy.HostsOf("other") != nil || policy.RegistriesOf("other") != nil {
		t.Error("an unknown preset is not empty")
	}
}

package policy

import (
	"slices"
	"strings"
	"testing"
)

func TestTheWebPresetHasSourcesAndNoHostThatPeopleLogInTo(t *testing.T) {
	logins := Hosts{
		"google.com", "*.google.com", "www.googleapis.com", "storage.googleapis.com", "*.googleusercontent.com", "*.youtube.com",
		"github.com", "*.github.com", "*.githubusercontent.com", "gitlab.com", "*.microsoft.com", "*.live.com", "*.apple.com", "*.amazon.com",
		"*.wikipedia.org", "commons.wikimedia.org", "meta.wikimedia.org", "login.wikimedia.org", "auth.wikimedia.org", "www.wikidata.org",
		"developer.mozilla.org", "readthedocs.org", "*.readthedocs.org", "*.readthedocs.com", "stackoverflow.com", "www.npmjs.com", "crates.io",
		"fontawesome.com", "kit.fontawesome.com", "dash.cloudflare.com", "datatables.net", "www.python.org", "www.openstreetmap.org",
	}
	for _, e := range ecosystems() {
		logins = append(logins, e.Sites...)
	}
	loginLabels := []string{"account", "accounts", "api", "app", "auth", "id", "login", "mail", "my", "signin", "sso", "www"}
	for _, group := range webGroups() {
		parsed, err := ParseHosts(group.Hosts)
		if err != nil || len(parsed) == 0 || !slices.Equal(parsed, group.Hosts) || group.Source == "" {
			t.Errorf("%s needs a source, and hosts in their plain form: %v", group.Title, err)
		}
		for _, host := range group.Hosts {
			label, _, _ := strings.Cut(host, ".")
			if label == "*" || logins.Match(host) || slices.Contains(loginLabels, label) {
				t.Errorf("people may log in to %s", host)
			}
		}
	}
	if !HostsOf(WebPreset).Match("upload.wikimedia.org") || RegistriesOf(WebPreset) != nil {
		t.Errorf("the preset has %v", HostsOf(WebPreset))
	}
}

func interceptionOf(text string) Interception {
	hosts, except, _ := strings.Cut(text, " but ")
	return Interception{Hosts: strings.Fields(hosts), Except: strings.Fields(except)}
}

func TestAnExceptionWins(t *testing.T) {
	i := interceptionOf("* a.test c.test *.b.test but a.test *.bank.test x.b.test")
	for host, want := range map[string]bool{"A.test.": false, "www.bank.test": false, "x.b.test": false, "y.b.test": true, "bank.test": true} {
		if i.Match(host) != want {
			t.Errorf("%s: want %t", host, want)
		}
	}
	if i.IsIncidental("c.test") || i.IsIncidental("y.b.test") || !i.IsIncidental("other.test") {
		t.Error("only a host that nothing but * covers is incidental")
	}
}

func TestOnlyExceptionsThatMatterChangeTheMeaning(t *testing.T) {
	for _, c := range []struct {
		one, other string
		wantSame   bool
	}{
		{"* but a.test", "*", false},
		{"* but a.test", "* but b.test", false},
		{"*.a.test but *.x.a.test", "*.a.test", false},
		{"* but a.test *.b.test x.b.test", "* a.test but *.b.test a.test", true},
		{"a.test b.test but b.test c.test", "a.test", true},
		{"*.a.test but *.test", "", true},
		{"* a.test but *", "", true},
	} {
		isSame := interceptionOf(c.one).Meaning() == interceptionOf(c.other).Meaning()
		if isSame != c.wantSame {
			t.Errorf("%q and %q: the same is %t", c.one, c.other, isSame)
		}
	}
}

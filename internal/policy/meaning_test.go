package policy

import "testing"

func TestHostsMeanTheSameInAnyOrder(t *testing.T) {
	want := Hosts{"*.a.example", "b.example"}.Meaning()
	if got := (Hosts{"b.example", "x.a.example", "*.y.a.example", "*.a.example", "b.example"}).Meaning(); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if (Hosts{"*.a.example", "a.example", "b.example"}).Meaning() == want {
		t.Error("a domain is not among the names below it")
	}
}

func TestRulesDifferOnlyInMeaning(t *testing.T) {
	a := Rule{Host: []string{"a.example", "c.example"}, Lifetime: "1h"}
	b := Rule{Host: []string{"b.example"}, Lifetime: "2h"}
	all := Rule{Host: []string{"*.example"}, Lifetime: "3h"}
	iso, deb := Rule{Path: `\.iso$`, Lifetime: "4h"}, Rule{Path: `\.deb$`, Lifetime: "5h"}
	hidden := Rule{Path: "/", Export: new(false)}
	builtin, _ := compiledBuiltins()
	for name, c := range map[string]struct {
		one, other []Rule
		same       bool
	}{
		"spelling":          {[]Rule{a}, []Rule{{Name: "mine", Host: []string{"C.example", "a.example"}, Lifetime: "60m"}}, true},
		"other hosts":       {[]Rule{a, b}, []Rule{b, a, b}, true},
		"other files":       {[]Rule{iso, deb}, []Rule{deb, iso}, true},
		"other topics":      {[]Rule{a, hidden}, []Rule{hidden, a}, true},
		"a disabled rule":   {nil, []Rule{{Path: "/", Disabled: true}}, true},
		"hosts that meet":   {[]Rule{a, all}, []Rule{all, a}, false},
		"a host and a file": {[]Rule{a, iso}, []Rule{iso, a}, false},
		"a lifetime":        {[]Rule{b}, []Rule{{Host: b.Host, Lifetime: "1h"}}, false},
		"an empty list":     {[]Rule{b}, []Rule{{Host: b.Host, Lifetime: b.Lifetime, Vary: []string{}}}, false},
		"false":             {[]Rule{hidden}, []Rule{{Path: "/"}}, false},
		"a built-in rule":   {nil, []Rule{{Name: builtin[0].Name, Disabled: true}}, false},
	} {
		if one, other := Meaning(c.one), Meaning(c.other); (one == other) != c.same {
			t.Errorf("%s: got %q and %q", name, one, other)
		}
	}
}

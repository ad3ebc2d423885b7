package released

import (
	"go/ast"
	"go/constant"
	"go/types"
	"maps"
	"regexp"
	"slices"
	"testing"

	"golang.org/x/tools/go/packages"

	. "github.com/dcc-cache/dcc/internal/testkit"
)

// A surface is what a module's source shows of its config keys, routes and JSON keys.
type surface struct {
	// routes has the patterns of the HTTP servers, and the admin operations with the keys of their requests and replies.
	routes set
	// records has the keys of each tagged struct, by format, package and name, as in "json admin.Status".
	records map[string]set
}

func readSurface(t *testing.T, dir string) surface {
	t.Helper()
	const mode = packages.NeedName | packages.NeedTypes | packages.NeedSyntax | packages.NeedTypesInfo
	s := surface{routes: set{}, records: map[string]set{}}
	for _, p := range Must(packages.Load(&packages.Config{Context: t.Context(), Dir: dir, Mode: mode}, "./...")) {
		if len(p.Errors) > 0 {
			t.Fatal(p.Errors)
		}
		s.addRecords(p.Types)
		for expression, meaning := range p.TypesInfo.Types {
			s.addPattern(meaning.Value)
			if literal, ok := expression.(*ast.CompositeLit); ok {
				s.addOperation(literal, p.TypesInfo)
			}
		}
	}
	return s
}

func (s surface) addRecords(p *types.Package) {
	for _, name := range p.Scope().Names() {
		declared, ok := p.Scope().Lookup(name).(*types.TypeName)
		for _, format := range []string{"json", "toml"} {
			if ok && isTagged(format, declared.Type()) {
				s.records[format+" "+p.Name()+"."+name] = keysOf(format, declared.Type())
			}
		}
	}
}

var routePattern = regexp.MustCompile(`^((GET|HEAD|POST|PUT|PATCH|DELETE) /|/debug/)\S*$`)

func (s surface) addPattern(value constant.Value) {
	if value != nil && value.Kind() == constant.String && routePattern.MatchString(constant.StringVal(value)) {
		s.routes[constant.StringVal(value)] = true
	}
}

// addOperation takes in a literal of the form Operation[Request, Reply]{name: "status"}.
func (s surface) addOperation(literal *ast.CompositeLit, info *types.Info) {
	operation, ok := info.TypeOf(literal).(*types.Named)
	if !ok || operation.Obj().Name() != "Operation" || operation.TypeArgs().Len() != 2 {
		return
	}
	for _, element := range literal.Elts {
		pair, ok := element.(*ast.KeyValueExpr)
		if !ok || types.ExprString(pair.Key) != "name" {
			continue
		}
		route := "POST /" + constant.StringVal(info.Types[pair.Value].Value)
		s.routes[route] = true
		for i, direction := range []string{" request", " reply"} {
			for key := range keysOf("json", operation.TypeArgs().At(i)) {
				s.routes[route+direction+key] = true
			}
		}
	}
}

// without lists what s has and later lacks.
func (s surface) without(later surface) []string {
	lost := s.routes.without(later.routes)
	for _, name := range slices.Sorted(maps.Keys(s.records)) {
		keys := s.records[name]
		if later.records[name] == nil && later.hasUnderNewName(keys, s) {
			continue
		}
		for _, key := range keys.without(later.records[name]) {
			lost = append(lost, name+key)
		}
	}
	return lost
}

// hasUnderNewName reports whether a struct that is new since earlier has all the keys. Users do not see a struct's name or package.
func (s surface) hasUnderNewName(keys set, earlier surface) bool {
	for name, candidate := range s.records {
		if earlier.records[name] == nil && len(keys.without(candidate)) == 0 {
			return true
		}
	}
	return false
}

func TestKeysAndRoutesMayGrowButNotShrink(t *testing.T) {
	const operation = "type Operation[In, Out any] struct{ name string }\n"
	small := readSurface(t, sampleModule(t, operation+`
		type Settings struct { Listen string "toml:\"listen\"" }
		type Status struct { Name string "json:\"name\"" }
		type Before struct { Size int "json:\"size\"" }
		var get = Operation[struct{}, []Status]{name: "status"}`))
	large := readSurface(t, sampleModule(t, operation+`
		type Settings struct { Listen string "toml:\"listen\""; Via bool "toml:\"via\"" }
		type Status struct { Name string "json:\"name\""; Level int "json:\"level,omitempty\"" }
		type Renamed struct { Size int64 "json:\"size\"" }
		type Added struct { Text string "json:\"text\"" }
		var get = Operation[struct{}, []Status]{name: "status"}
		var leave = Operation[struct{}, struct{}]{name: "leave"}
		const health = "GET /healthz"`))
	wantLost(t, small.without(large))
	wantLost(t, large.without(small), "GET /healthz", "POST /leave", "POST /status reply[].level number",
		"json sample.Added.text string", "json sample.Status.level number", "toml sample.Settings.via bool")
}

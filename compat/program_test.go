package compat

import (
	"fmt"
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"iter"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// mayRise is the one released constant whose value is not fixed.
const mayRise = "fsm.FormatVersion"

// A program uses every exported name, field and method of a release, each with
// its released type. Whatever that type needs from an internal package cannot be
// written down outside the module, so such a member is used by name alone.
type program struct {
	uses    []use
	imports map[string]string // import path to local name
	aliases map[*types.TypeName]*types.TypeName
}

// A use is one line of a program.
type use struct{ subject, promise, code string }

// exported yields the exported names of the packages, in a fixed order.
func (s packageSet) exported() iter.Seq[types.Object] {
	return func(yield func(types.Object) bool) {
		for _, path := range slices.Sorted(maps.Keys(s)) {
			for _, name := range s[path].Scope().Names() {
				if object := s[path].Scope().Lookup(name); object.Exported() && !yield(object) {
					return
				}
			}
		}
	}
}

func qualified(object types.Object) string { return object.Pkg().Name() + "." + object.Name() }

func isInternal(path string) bool { return strings.Contains(path+"/", "/internal/") }

func programUsing(release packageSet) *program {
	p := &program{imports: map[string]string{}, aliases: map[*types.TypeName]*types.TypeName{}}
	var named []*types.TypeName
	for object := range release.exported() {
		if name, ok := object.(*types.TypeName); ok {
			named = append(named, name)
			if target, ok := types.Unalias(name.Type()).(*types.Named); ok && name.IsAlias() {
				p.aliases[target.Obj()] = name
			}
		}
	}
	for object := range release.exported() {
		switch object := object.(type) {
		case *types.Const:
			p.useConstant(object)
		case *types.Var:
			p.useValue(qualified(object), "&"+p.name(object), types.NewPointer(object.Type()))
		case *types.Func:
			p.useValue(qualified(object), p.name(object), object.Type())
		case *types.TypeName:
			p.useType(object)
			p.useMethods(object)
			p.useAsInterfaces(object, named)
		}
	}
	return p
}

func (p *program) add(subject, promise, format string, args ...any) {
	p.uses = append(p.uses, use{subject, promise, fmt.Sprintf(format, args...)})
}

// name spells an exported object, and imports its package.
func (p *program) name(object types.Object) string {
	pkg := object.Pkg()
	if p.imports[pkg.Path()] == "" {
		local := pkg.Name()
		for slices.Contains(slices.Collect(maps.Values(p.imports)), local) {
			local += "_"
		}
		p.imports[pkg.Path()] = local
	}
	return p.imports[pkg.Path()] + "." + object.Name()
}

var markedName = regexp.MustCompile(`«([^»]+)»\.(\w+)`)

// spell writes a type as another module would, if one can.
func (p *program) spell(t types.Type) (text string, ok bool) {
	seen := packageSet{}
	text = types.TypeString(t, func(pkg *types.Package) string {
		seen[pkg.Path()] = pkg
		return "«" + pkg.Path() + "»"
	})
	var names []types.Object
	for _, match := range markedName.FindAllStringSubmatch(text, -1) {
		name, _ := seen[match[1]].Scope().Lookup(match[2]).(*types.TypeName)
		if name == nil || !name.Exported() || isInternal(match[1]) {
			if name = p.aliases[name]; name == nil {
				return "", false
			}
		}
		names = append(names, name)
	}
	return markedName.ReplaceAllStringFunc(text, func(string) string {
		next := names[0]
		names = names[1:]
		return p.name(next)
	}), true
}

func (p *program) useValue(subject, expression string, t types.Type) {
	if text, ok := p.spell(t); ok {
		p.add(subject, "keep its type", "var _ %s = %s", text, expression)
	} else {
		p.add(subject, "keep its name", "var _ = %s", expression)
	}
}

func (p *program) useConstant(c *types.Const) {
	subject, name := qualified(c), p.name(c)
	p.add(subject, "stay a constant", "const _ = %s", name)
	if basic, ok := c.Type().(*types.Basic); !ok || basic.Info()&types.IsUntyped == 0 {
		p.useValue(subject, name, c.Type())
	}
	relation, value := "==", c.Val().ExactString()
	if subject == mayRise {
		relation = ">="
	}
	if c.Val().Kind() == constant.Float {
		value = "1.0 * " + value // the exact form is a fraction
	}
	// A false comparison repeats a key, which does not compile.
	p.add(subject, "be "+relation+" "+value, "var _ = map[bool]int{false: 0, bool(%s %s %s): 0}", name, relation, value)
}

func (p *program) useType(t *types.TypeName) {
	subject, name := qualified(t), p.name(t)
	p.add(subject, "stay a type", "var _ *%s", name)
	if types.Comparable(t.Type()) {
		p.add(subject, "stay comparable", "var _ map[%s]bool", name)
	}
	switch underlying := t.Type().Underlying().(type) {
	case *types.Interface:
		p.add(subject, "stay an interface", "var _ = %s(nil).(any)", name)
	case *types.Struct:
		for field := range underlying.Fields() {
			if field.Exported() {
				p.add(subject+"."+field.Name(), "stay a key of its literals", "var _ = %s{%s: new(%[1]s).%[2]s}", name, field.Name())
			}
		}
		for _, field := range selectableFields(t.Type()) {
			p.useValue(subject+"."+field.Name(), "&new("+name+")."+field.Name(), types.NewPointer(field.Type()))
		}
	default:
		if text, ok := p.spell(underlying); ok {
			p.add(subject, "keep its underlying type", "var _ = (*%s)(new(%s))", text, name)
		}
	}
}

// selectableFields returns a struct's exported fields, promoted ones included.
func selectableFields(t types.Type) (fields []*types.Var) {
	visited := map[*types.Struct]bool{}
	var visit func(types.Type)
	visit = func(inner types.Type) {
		if pointer, ok := inner.Underlying().(*types.Pointer); ok {
			inner = pointer.Elem()
		}
		s, ok := inner.Underlying().(*types.Struct)
		if !ok || visited[s] {
			return
		}
		visited[s] = true
		for field := range s.Fields() {
			if selected, _, _ := types.LookupFieldOrMethod(t, true, nil, field.Name()); field.Exported() && selected == field {
				fields = append(fields, field)
			}
			if field.Embedded() {
				visit(field.Type())
			}
		}
	}
	visit(t)
	return fields
}

// receivers yields a type and the pointer to it, each with its spelling.
func (p *program) receivers(t *types.TypeName) iter.Seq2[string, types.Type] {
	return func(yield func(string, types.Type) bool) {
		_ = yield(p.name(t), t.Type()) && yield("*"+p.name(t), types.NewPointer(t.Type()))
	}
}

func (p *program) useMethods(t *types.TypeName) {
	for name, receiver := range p.receivers(t) {
		for selection := range types.NewMethodSet(receiver).Methods() {
			method := selection.Obj()
			if !method.Exported() {
				continue
			}
			subject := qualified(t) + "." + method.Name()
			p.add(subject, "stay a method of "+name, "var _ = (%s).%s", name, method.Name())
			p.useValue(subject, "(*new("+name+"))."+method.Name(), method.Type())
		}
	}
}

// useAsInterfaces assigns a type to each released interface that it satisfies.
func (p *program) useAsInterfaces(t *types.TypeName, candidates []*types.TypeName) {
	for _, candidate := range candidates {
		wanted, ok := candidate.Type().Underlying().(*types.Interface)
		if !ok || candidate == t {
			continue
		}
		for name, receiver := range p.receivers(t) {
			if types.Implements(receiver, wanted) {
				p.add(qualified(t), "satisfy "+qualified(candidate), "var _ %s = *new(%s)", p.name(candidate), name)
			}
		}
	}
}

// compile type-checks the program against packages, and names each use that fails.
func (p *program) compile(against packageSet) (breaks []string) {
	var source strings.Builder
	source.WriteString("package program;")
	for path, local := range p.imports {
		fmt.Fprintf(&source, "import %s %q;", local, path)
	}
	for _, u := range p.uses {
		source.WriteString("\n" + u.code)
	}
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "program.go", source.String(), 0)
	if err != nil {
		return []string{"the generated program is not Go: " + err.Error()}
	}
	config := types.Config{Importer: against, Error: func(err error) {
		failure := err.(types.Error) //nolint:errorlint // the checker passes nothing else
		if line := files.Position(failure.Pos).Line; line == 1 {
			breaks = append(breaks, failure.Msg)
		} else {
			u := p.uses[line-2]
			breaks = append(breaks, fmt.Sprintf("%s must %s: %s", u.subject, u.promise, failure.Msg))
		}
	}}
	_, _ = config.Check("program", files, []*ast.File{file}, nil) // every error has gone to config.Error
	return breaks
}

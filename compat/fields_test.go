package compat

import (
	"cmp"
	"fmt"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/dsm-cluster/dsm/internal/testkit"
)

func TestReleasedFieldsAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) { wantNoBreaks(t, fieldBreaks(t, r, today(t))) })
}

// fieldBreaks compares the parameters, headers and body fields of the two trees'
// OpenAPI files. The tests of the routes check that a node answers as its file says.
func fieldBreaks(t *testing.T, r release, now tree) (breaks []string) {
	before, after := r.fields(t), now.fields(t)
	if before["GET /session/{} answer 200 body.mandatory_expiry"].kind != "string" {
		t.Fatal("the release's OpenAPI file was not understood")
	}
	for _, name := range slices.Sorted(maps.Keys(before)) {
		old := before[name]
		current, exists := after[name]
		_, parentExists := after[old.parent]
		switch {
		case !exists && parentExists:
			breaks = append(breaks, name+" is gone")
		case !exists: // its parent is reported, or is a refusal that may be corrected
		case old.kind != "" && current.kind != old.kind:
			breaks = append(breaks, fmt.Sprintf("%s had the type %q and has %q", name, old.kind, current.kind))
		case !old.inRequest && old.required && !current.required:
			breaks = append(breaks, name+" may be left out")
		}
	}
	for _, name := range slices.Sorted(maps.Keys(after)) {
		current := after[name]
		if _, released := before[current.parent]; released && current.inRequest && current.required && !before[name].required {
			breaks = append(breaks, name+" has become required")
		}
	}
	return breaks
}

// A field is one part of a request or an answer, or one value of an enum.
type field struct {
	parent    string // the name of what contains it; empty for an operation and for a refusal
	kind      string // its JSON type
	inRequest bool
	required  bool
}

// An apiObject is an operation, a parameter, a body, a response or a schema of
// OpenAPI, or a reference to one.
type apiObject struct {
	Ref                         string `yaml:"$ref"`
	Name, In, Type              string
	Required                    yaml.Node // a boolean or, in a schema, a list of names
	Enum                        []string
	Schema, Items               *apiObject
	RequestBody                 *apiObject  `yaml:"requestBody"`
	AllOf                       []apiObject `yaml:"allOf"`
	OneOf                       []apiObject `yaml:"oneOf"`
	AnyOf                       []apiObject `yaml:"anyOf"`
	Parameters                  []apiObject
	Properties                  map[string]apiObject
	Content, Headers, Responses map[string]apiObject
	Get, Head, Put, Post        *apiObject
	Patch, Delete, Options      *apiObject
}

// An apiFile is one OpenAPI file, and the fields found in it so far.
type apiFile struct {
	Paths      map[string]apiObject
	Components map[string]map[string]apiObject

	fields map[string]field
}

// openAPIFiles returns the tree's one file, and the others that the first release has.
func (tr tree) openAPIFiles() []string {
	files, _ := filepath.Glob(filepath.Join(tr.dir, "docs", "openapi", "*.yaml")) // the pattern is well formed
	return append(files, filepath.Join(tr.dir, "docs", "openapi.yaml"))
}

// fields returns them under names such as "PUT /session/{} request body.subject".
func (tr tree) fields(t *testing.T) map[string]field {
	fields := map[string]field{}
	for _, name := range tr.openAPIFiles() {
		file := apiFile{fields: fields}
		testkit.NoError(t, yaml.Unmarshal([]byte(readFile(t, cmp.Or(tr.replace[name], name))), &file))
		for route, item := range file.Paths {
			for method, operation := range map[string]*apiObject{
				"GET": item.Get, "HEAD": item.Head, "PUT": item.Put, "POST": item.Post,
				"PATCH": item.Patch, "DELETE": item.Delete, "OPTIONS": item.Options,
			} {
				if operation != nil {
					file.addOperation(method+" "+wildcard.ReplaceAllString(route, "{}"), *operation, item.Parameters)
				}
			}
		}
	}
	return fields
}

func (f apiFile) resolve(o apiObject) apiObject {
	if o.Ref == "" {
		return o
	}
	return f.resolve(f.Components[path.Base(path.Dir(o.Ref))][path.Base(o.Ref)])
}

func (f apiFile) addOperation(name string, operation apiObject, shared []apiObject) {
	f.fields[name] = field{}
	for _, p := range slices.Concat(shared, operation.Parameters) {
		if p = f.resolve(p); p.In != "path" {
			f.addSchema(name+" "+p.In+" "+p.Name, field{parent: name, inRequest: true, required: p.Required.Value == "true"}, p.Schema)
		}
	}
	if operation.RequestBody != nil {
		body := f.resolve(*operation.RequestBody)
		for _, media := range body.Content {
			f.addSchema(name+" request body", field{parent: name, inRequest: true, required: body.Required.Value == "true"}, media.Schema)
		}
	}
	for status, response := range operation.Responses {
		answer, response := name+" answer "+status, f.resolve(response)
		if f.fields[answer] = (field{}); strings.HasPrefix(status, "2") {
			f.fields[answer] = field{parent: name}
		}
		for header := range response.Headers {
			f.fields[answer+" header "+header] = field{parent: answer}
		}
		for _, media := range response.Content {
			f.addSchema(answer+" body", field{parent: answer}, media.Schema)
		}
	}
}

// addSchema adds a field and all that is inside it.
func (f apiFile) addSchema(name string, self field, schema *apiObject) {
	f.fields[name] = self
	if schema == nil {
		return
	}
	var kinds, required []string
	var add func(part apiObject, binding bool)
	add = func(part apiObject, binding bool) {
		part = f.resolve(part)
		inner := field{parent: name, inRequest: self.inRequest}
		if part.Type != "" {
			kinds = append(kinds, part.Type)
		}
		for _, property := range part.Required.Content {
			if binding {
				required = append(required, name+"."+property.Value)
			}
		}
		for _, value := range part.Enum {
			f.fields[name+" = "+value] = inner
		}
		for property, schema := range part.Properties {
			f.addSchema(name+"."+property, inner, &schema)
		}
		if part.Items != nil {
			f.addSchema(name+"[]", inner, part.Items)
		}
		for _, each := range part.AllOf {
			add(each, binding)
		}
		for _, choice := range slices.Concat(part.OneOf, part.AnyOf) {
			add(choice, false)
		}
	}
	add(*schema, true)
	for _, property := range required {
		inner := f.fields[property]
		inner.required = true
		f.fields[property] = inner
	}
	slices.Sort(kinds)
	self.kind = strings.Join(slices.Compact(kinds), " or ")
	f.fields[name] = self
}

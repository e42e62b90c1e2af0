// Command defaults prints every value of a config that sets as little as it can,
// as lines of "key=value". The test that builds it puts it inside a tree's module.
package main

import (
	"fmt"
	"log"
	"reflect"

	"github.com/dsm-cluster/dsm/internal/config"
)

const sparse = `
node: {name: a}
cluster: {secret: a-cluster-secret-in-the-file-0123456789}
realms:
  default:
    clients: [{id: app, secret: a-client-secret-0123456789, scopes: [session/read]}]
    issuers:
      - issuer: https://login.example
        audience: dsm
        introspection: {client_id: dsm, client_secret: an-introspection-secret}
    policies: {own: {}}
`

func main() {
	cfg, err := config.Parse([]byte(sparse))
	if err != nil {
		log.Fatal(err)
	}
	show("", reflect.ValueOf(cfg))
}

func show(key string, v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		if !v.IsNil() {
			show(key, v.Elem())
		}
	case reflect.Struct:
		for i := range v.NumField() {
			if name := v.Type().Field(i).Tag.Get("yaml"); name != "" && name != "-" {
				show(key+"."+name, v.Field(i))
			}
		}
	case reflect.Map:
		for name, value := range v.Seq2() {
			show(key+"."+name.String(), value)
		}
	case reflect.Slice:
		for i := range v.Len() {
			show(fmt.Sprint(key, ".", i), v.Index(i))
		}
	default:
		fmt.Printf("%s=%v\n", key[1:], v)
	}
}

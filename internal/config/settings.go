package config

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/dsm-cluster/dsm/internal/clusterapi"
)

// Settings returns the keys on which all nodes should agree. That is every key
// that mayDiffer does not name, so a new key is compared without further work.
func (c *Config) Settings() clusterapi.Settings {
	shared := *c
	if c.derivedURL {
		shared.PublicURL = "" // Warnings speaks of this
	}
	keys := settingKeys{}
	keys.add("", "", reflect.ValueOf(shared))
	return clusterapi.NewSettings(keys)
}

// mayDiffer reports whether a key is each node's own affair.
func mayDiffer(key string) bool {
	switch key {
	case "node", "log", "http.pprof", "cluster.join", "cluster.expect",
		"cluster.snapshot_interval", "cluster.snapshot_entries", "cluster.trailing_entries":
		return true
	}
	// A file's place is no matter. Loading has put a secret's text under its own key.
	return strings.HasSuffix(key, "_file") || strings.HasSuffix(key, "_files")
}

type settingKeys map[string]clusterapi.Setting

func (keys settingKeys) set(key, section string, texts ...string) {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q", key, texts))
	keys[key] = clusterapi.Setting{Hash: hex.EncodeToString(sum[:16]), Section: section}
}

// addSection adds a value that one node may have and another lack.
func (keys settingKeys) addSection(key, outer string, v reflect.Value) {
	keys.set(key, outer)
	keys.add(key, key, reflect.Indirect(v))
}

func (keys settingKeys) add(key, section string, v reflect.Value) {
	switch value := v.Interface().(type) {
	case []Client:
		for _, client := range value {
			client.Secret, client.SecretSHA256 = Secret(client.SecretSHA256), "" // however it was given
			keys.addSection(subkey(key, client.ID), section, reflect.ValueOf(client))
		}
	case []Issuer:
		keys.addIssuers(key, section, value)
	case Logout:
		keys.addFields(key, section, v)
		modulus := ""
		if value.Key != nil {
			modulus = value.Key.N.String()
		}
		keys.set(subkey(key, "key_file"), section, modulus)
	case Policy:
		keys.addFields(key, section, v)
		keys.set(subkey(key, "max_lifetime"), section, value.MaxLifetime.String(), value.LifetimeLimit.String())
	case DeviceBinding:
		keys.set(key, section, settingText(v))
	default:
		keys.addByKind(key, section, v)
	}
}

func (keys settingKeys) addByKind(key, section string, v reflect.Value) {
	switch v.Kind() {
	case reflect.Struct:
		keys.addFields(key, section, v)
	case reflect.Map:
		for name, item := range v.Seq2() {
			keys.addSection(subkey(key, name.String()), section, item)
		}
	case reflect.Pointer:
		if v.Type().Elem().Kind() != reflect.Struct {
			keys.set(key, section, settingText(v))
		} else if !v.IsNil() {
			keys.addSection(key, section, v)
		}
	case reflect.Slice:
		var texts []string
		for _, item := range v.Seq2() {
			texts = append(texts, settingText(item))
		}
		if v.IsNil() && isAllowList(key) {
			texts = []string{""} // any, where an empty list is none
		}
		if !strings.HasSuffix(key, ".policies") { // where the first is the default
			slices.Sort(texts)
		}
		keys.set(key, section, texts...)
	default:
		keys.set(key, section, settingText(v))
	}
}

func (keys settingKeys) addFields(key, section string, v reflect.Value) {
	for f, field := range v.Fields() {
		if name := f.Tag.Get("yaml"); name != "-" && !mayDiffer(subkey(key, name)) {
			keys.add(subkey(key, name), section, field)
		}
	}
}

// addIssuers names each by its URL, and by its place among any others with that URL.
func (keys settingKeys) addIssuers(key, section string, issuers []Issuer) {
	seen := map[string]int{}
	for _, issuer := range issuers {
		name := issuer.Issuer
		if seen[issuer.Issuer]++; seen[issuer.Issuer] > 1 {
			name += fmt.Sprintf(" #%d", seen[issuer.Issuer])
		}
		keys.addSection(key+"["+name+"]", section, reflect.ValueOf(issuer))
	}
}

// settingText tells values apart. Unlike fmt, it sees through a Secret.
func settingText(v reflect.Value) string {
	switch {
	case v.Kind() == reflect.String:
		return v.String()
	case v.Kind() == reflect.Pointer && !v.IsNil():
		return settingText(v.Elem())
	}
	return fmt.Sprint(v.Interface())
}

package wasmhost

import (
	"strings"
	"testing"
)

func TestPropertiesAreEncodedAsEnvoyDoes(t *testing.T) {
	r := Get("/").From("2001:db8::1").Metadata("a.b", `{"text": "é", "n": 1.5, "yes": true, "list": ["x"], "map": {"k.1": "v"}, "holed": {"k": null}}`)
	const one, three = "\x01\x00\x00\x00", "\x03\x00\x00\x00"
	const under = "metadata/filter_metadata/a.b/"
	for path, want := range map[string]string{
		"source/address":  "[2001:db8::1]:40000",
		under + "text":    "é",
		under + "n":       "\x00\x00\x00\x00\x00\x00\xf8\x3f",
		under + "yes":     "\x01",
		under + "list":    one + one + "\x00\x00\x00\x00" + "x\x00\x00",
		under + "map":     one + three + one + "k.1\x00v\x00",
		under + "map/k.1": "v",
	} {
		if got, ok := encodeValue(lookUp(r.properties, strings.Split(path, "/"))); !ok || got != want {
			t.Errorf("%s is %q, want %q", path, got, want)
		}
	}
	if _, ok := encodeValue(lookUp(r.properties, strings.Split(under+"holed", "/"))); ok {
		t.Error("a struct with a null in it was encoded")
	}
	if lookUp(r.properties, strings.Split(under+"map.k.1", "/")).Exists() {
		t.Error("a dot was taken for a step")
	}
}

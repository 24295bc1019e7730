package kube

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

// An Object has the parts that every kind has. Its Spec needs only the fields that its reader wants.
type Object[Spec any] struct {
	Kind   string
	Meta   `json:"metadata"`
	Spec   Spec
	Status Status
}

// A Status is what controllers say of a Gateway API policy, for each Gateway to which it belongs.
type Status struct {
	Ancestors []struct {
		AncestorRef Reference
		Conditions  []struct {
			Type, Reason, Message string
			ObservedGeneration    int64
		}
	}
}

// Meta is an object's metadata.
type Meta struct {
	Name, Namespace string
	Labels          Labels
	Annotations     map[string]string
	OwnerReferences []Reference
	Generation      int64
	// DeletionTimestamp is empty unless the object is on its way out.
	DeletionTimestamp string
}

// Path returns NAMESPACE/NAME.
func (m Meta) Path() string { return m.Namespace + "/" + m.Name }

// A Reference names another object. What an empty field means depends on who refers.
type Reference struct{ Group, Kind, Namespace, Name string }

// Labels are an object's labels, or a selector.
type Labels map[string]string

// Select reports whether other has every one of these labels.
func (l Labels) Select(other Labels) bool {
	for name, value := range l {
		if got, has := other[name]; !has || got != value {
			return false
		}
	}
	return true
}

// String returns NAME=VALUE,... in order.
func (l Labels) String() string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(l)) {
		pairs = append(pairs, name+"="+l[name])
	}
	return strings.Join(pairs, ",")
}

// A PodSpec is what a pod runs.
type PodSpec struct{ Containers, InitContainers []Container }

// A DeploymentSpec is what a Deployment's next pod would be.
type DeploymentSpec struct{ Template Object[PodSpec] }

// A Container is one of a pod's.
type Container struct {
	Name, Image string
	Args        []string
	Env         []Env
	EnvFrom     []EnvFrom
}

// An Env gives a container one variable.
type Env struct {
	Name, Value string
	ValueFrom   *struct{ SecretKeyRef, ConfigMapKeyRef *Source }
}

// An EnvFrom gives a container each key of a source as a variable. Its JSON is fit for a patch.
type EnvFrom struct {
	Prefix       string  `json:"prefix,omitempty"`
	SecretRef    *Source `json:"secretRef,omitempty"`
	ConfigMapRef *Source `json:"configMapRef,omitempty"`
}

// A Source is a Secret or ConfigMap from which a container takes one key, or all.
type Source struct {
	Name     string `json:"name"`
	Key      string `json:"key,omitempty"`
	Optional bool   `json:"optional,omitempty"`
}

// A ConfigMap has its data outside any spec.
type ConfigMap struct {
	Meta `json:"metadata"`
	Data map[string]string
}

// ParseManifests reads YAML or JSON documents, as kubectl apply takes and kubectl get writes them.
func ParseManifests(text string) (objects []Object[json.RawMessage], err error) {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	for number := 1; ; number++ {
		var tree any
		err := decoder.Decode(&tree)
		if errors.Is(err, io.EOF) {
			return objects, nil
		}
		var document struct {
			Object[json.RawMessage]
			Items []Object[json.RawMessage]
		}
		asJSON, marshalErr := json.Marshal(tree)
		if err := cmp.Or(err, marshalErr, json.Unmarshal(asJSON, &document)); err != nil {
			return nil, fmt.Errorf("document %d is not a Kubernetes object: %w", number, err)
		}
		objects = append(append(objects, document.Object), document.Items...)
	}
}

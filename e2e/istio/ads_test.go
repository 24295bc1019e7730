package istio

import (
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"

	"weir/e2e/harness"
)

type resourceType string

const (
	clusterType   resourceType = "type.googleapis.com/envoy.config.cluster.v3.Cluster"
	listenerType  resourceType = "type.googleapis.com/envoy.config.listener.v3.Listener"
	extensionType resourceType = "type.googleapis.com/envoy.config.core.v3.TypedExtensionConfig"
)

// A snapshot is all of a proxy's dynamic configuration, by type and name.
type snapshot map[resourceType]map[string]proto.Message

// An adsServer gives one Envoy its configuration over delta ADS, as istiod does. Like istiod, it pushes
// clusters, listeners and extension configs in that order without waiting, and never removes an extension config.
type adsServer struct {
	Addr string

	mu         sync.Mutex
	current    snapshot
	stream     http.ResponseWriter
	watched    map[resourceType]bool
	extensions map[string]bool // the names that Envoy has asked for
	lastNonce  int
	unanswered map[string]bool
	rejections []string
}

func startADS(t harness.TB, first snapshot) *adsServer {
	s := &adsServer{current: first, watched: map[resourceType]bool{}, extensions: map[string]bool{}, unanswered: map[string]bool{}}
	server := httptest.NewUnstartedServer(http.HandlerFunc(s.serve))
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	s.Addr = server.Listener.Addr().String()
	return s
}

// serve speaks gRPC, in which each message follows a flag byte and its length.
func (s *adsServer) serve(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/grpc")
	s.setStream(w)
	defer s.setStream(nil)
	for {
		var prefix [5]byte
		if _, err := io.ReadFull(r.Body, prefix[:]); err != nil {
			return
		}
		message := make([]byte, binary.BigEndian.Uint32(prefix[1:]))
		if _, err := io.ReadFull(r.Body, message); err != nil {
			return
		}
		s.receive(textFields(message))
	}
}

func (s *adsServer) setStream(w http.ResponseWriter) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stream = w
}

// The field numbers of Envoy's DeltaDiscoveryRequest, DeltaDiscoveryResponse and Resource, whose Go package needs all of gRPC.
const (
	requestType, requestSubscribe, requestUnsubscribe, requestNonce, requestError protowire.Number = 2, 3, 4, 6, 7
	responseResource, responseType, responseNonce, responseRemoved                protowire.Number = 2, 4, 5, 6
	resourceVersion, resourceValue, resourceName                                  protowire.Number = 1, 2, 3
)

func (s *adsServer) receive(request map[protowire.Number][]string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, nonce := range request[requestNonce] {
		delete(s.unanswered, nonce)
	}
	s.rejections = append(s.rejections, request[requestError]...)
	for _, name := range request[requestUnsubscribe] {
		delete(s.extensions, name)
	}
	switch kind := resourceType(request[requestType][0]); {
	case kind == extensionType:
		for _, name := range request[requestSubscribe] {
			s.extensions[name] = true
		}
		s.sendExtensions(request[requestSubscribe])
	case !s.watched[kind]:
		s.watched[kind] = true
		s.send(kind, slices.Sorted(maps.Keys(s.current[kind])), nil)
	}
}

// Push replaces the configuration, and forgets what Envoy has rejected so far.
func (s *adsServer) Push(next snapshot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	last := s.current
	s.current, s.rejections = next, nil
	for _, kind := range []resourceType{clusterType, listenerType} {
		removed := slices.DeleteFunc(slices.Sorted(maps.Keys(last[kind])), func(name string) bool { return next[kind][name] != nil })
		s.send(kind, slices.Sorted(maps.Keys(next[kind])), removed)
	}
	s.sendExtensions(slices.Sorted(maps.Keys(s.extensions)))
}

func (s *adsServer) sendExtensions(names []string) {
	names = slices.DeleteFunc(names, func(name string) bool { return s.current[extensionType][name] == nil })
	if len(names) > 0 {
		s.send(extensionType, names, nil)
	}
}

// send leaves a response unanswered if it cannot be sent, which Status then reports.
func (s *adsServer) send(kind resourceType, names, removed []string) {
	s.lastNonce++
	nonce := strconv.Itoa(s.lastNonce)
	s.unanswered[nonce] = true
	response := appendField(appendField(nil, responseType, kind), responseNonce, nonce)
	for _, name := range names {
		packed, err := anypb.New(s.current[kind][name])
		value, marshalErr := proto.Marshal(packed)
		if err != nil || marshalErr != nil {
			return
		}
		resource := appendField(appendField(appendField(nil, resourceName, name), resourceVersion, nonce), resourceValue, value)
		response = appendField(response, responseResource, resource)
	}
	for _, name := range removed {
		response = appendField(response, responseRemoved, name)
	}
	if s.stream != nil {
		_, _ = s.stream.Write(append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(response))), response...))
		_ = http.NewResponseController(s.stream).Flush()
	}
}

// Status returns Envoy's reasons for what it has rejected, and an error while it has yet to answer a push.
func (s *adsServer) Status() (rejections []string, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.unanswered) > 0 {
		err = fmt.Errorf("%d pushes are unanswered", len(s.unanswered))
	}
	return slices.Clone(s.rejections), err
}

func appendField[Value ~string | []byte](message []byte, number protowire.Number, value Value) []byte {
	return protowire.AppendBytes(protowire.AppendTag(message, number, protowire.BytesType), []byte(value))
}

// textFields returns a message's strings and nested messages.
func textFields(message []byte) map[protowire.Number][]string {
	fields := map[protowire.Number][]string{}
	for len(message) > 0 {
		number, kind, length := protowire.ConsumeField(message)
		if length < 0 {
			break
		}
		if kind == protowire.BytesType {
			value, _ := protowire.ConsumeString(message[protowire.SizeTag(number):])
			fields[number] = append(fields[number], value)
		}
		message = message[length:]
	}
	return fields
}

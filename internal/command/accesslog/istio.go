package accesslog

import (
	"strings"

	"weir/config"
)

// IsInbound reports whether an Istio sidecar passed the request to its own application.
func (e *Entry) IsInbound() bool {
	return strings.HasPrefix(e.Cluster, "inbound|") || strings.HasPrefix(e.Cluster, "InboundPassthroughCluster")
}

// IsOutbound reports whether an Istio proxy sent the request on to another workload, as a gateway does with every one.
func (e *Entry) IsOutbound() bool {
	return strings.HasPrefix(e.Cluster, "outbound|") || strings.HasPrefix(e.Cluster, "PassthroughCluster") || strings.HasPrefix(e.Cluster, "BlackHoleCluster")
}

// IsFromOwnPod reports whether the client has the proxy's own address, and called another.
func (e *Entry) IsFromOwnPod() bool {
	client, _, hasClient := config.ParseAddress(e.Address)
	proxy, _, _ := config.ParseAddress(e.UpstreamSource)
	called, _, hasCalled := config.ParseAddress(e.Destination)
	return hasClient && hasCalled && client == proxy && client != called
}

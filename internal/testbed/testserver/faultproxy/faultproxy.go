// Package faultproxy puts toxiproxy, in process, between a client and a test server.
package faultproxy

import (
	"bytes"
	"context"
	"encoding/json"
	"time"

	"github.com/Shopify/toxiproxy/v2"
	"github.com/Shopify/toxiproxy/v2/toxics"
	"github.com/rs/zerolog"

	"weir/internal/testbed/testserver"
)

// A Proxy forwards TCP unchanged until a fault is injected. Faults apply to open connections too, and accumulate until Heal.
type Proxy struct {
	Addr string // 127.0.0.1:PORT

	t     testserver.TB
	proxy *toxiproxy.Proxy
}

// Start starts a proxy to the server at upstream, and stops it when the test ends.
func Start(t testserver.TB, upstream string) *Proxy {
	t.Helper()
	p := &Proxy{Addr: testserver.FreeAddr(t), t: t}
	p.proxy = toxiproxy.NewProxy(toxiproxy.NewServer(toxiproxy.NewMetricsContainer(nil), zerolog.Nop()), "test", p.Addr, upstream)
	p.check(p.proxy.Start())
	t.Cleanup(p.proxy.Stop)
	return p
}

// Delay makes every reply late by d.
func (p *Proxy) Delay(d time.Duration) {
	p.t.Helper()
	p.add("latency", &toxics.LatencyToxic{Latency: d.Milliseconds()})
}

// Slice delivers replies in pieces of about size bytes.
func (p *Proxy) Slice(size int) {
	p.t.Helper()
	p.add("slicer", &toxics.SlicerToxic{AverageSize: size, Delay: 100})
}

// Silence swallows every reply. Heal then closes the connections that lost one.
func (p *Proxy) Silence() {
	p.t.Helper()
	p.add("timeout", &toxics.TimeoutToxic{})
}

// CutAfter closes each connection once it has carried n more bytes of replies.
func (p *Proxy) CutAfter(n int64) {
	p.t.Helper()
	p.add("limit_data", &toxics.LimitDataToxic{Bytes: n})
}

// Redirect sends new connections to another server, and leaves the open ones as they are.
func (p *Proxy) Redirect(upstream string) {
	p.proxy.Lock()
	defer p.proxy.Unlock()
	p.proxy.Upstream = upstream
}

// Refuse closes every connection and accepts no more.
func (p *Proxy) Refuse() { p.proxy.Stop() }

// Heal removes every fault.
func (p *Proxy) Heal() {
	p.t.Helper()
	p.proxy.Toxics.ResetToxics(context.Background())
	if !p.proxy.Enabled {
		p.check(p.proxy.Start())
	}
}

func (p *Proxy) add(kind string, toxic toxics.Toxic) {
	p.t.Helper()
	spec, err := json.Marshal(toxics.ToxicWrapper{Toxic: toxic, Name: kind, Type: kind, Stream: "downstream", Toxicity: 1})
	p.check(err)
	if p.proxy.Toxics.GetToxic(kind) != nil {
		_, err = p.proxy.Toxics.UpdateToxicJson(kind, bytes.NewReader(spec))
	} else {
		_, err = p.proxy.Toxics.AddToxicJson(bytes.NewReader(spec))
	}
	p.check(err)
}

func (p *Proxy) check(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatalf("toxiproxy: %v", err)
	}
}

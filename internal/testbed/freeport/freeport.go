// Package freeport finds loopback ports for servers that must be told their port before they start.
package freeport

import (
	"errors"
	"math/rand/v2"
	"net"
	"strconv"
)

// Ports come from below the ephemeral range, so that no outgoing connection takes one while its server is down.
const (
	lowest   = 20000
	highest  = 32000
	attempts = 1000
)

// A Port is a TCP port on 127.0.0.1 that no other user of this package, in any process, gets until it is released.
type Port struct {
	Number int
	claim  net.PacketConn // the UDP port of the same number; the kernel frees it if we die
}

// Reserve returns a port on which nothing listens.
func Reserve() (Port, error) {
	for range attempts {
		port := Port{Number: lowest + rand.IntN(highest-lowest)}
		var err error
		port.claim, err = net.ListenPacket("udp", port.Addr())
		if err != nil {
			continue
		}
		if listener, err := net.Listen("tcp", port.Addr()); err == nil {
			return port, listener.Close()
		}
		port.Release()
	}
	return Port{}, errors.New("found no free port on 127.0.0.1")
}

// Addr returns the port as "127.0.0.1:N".
func (p Port) Addr() string { return "127.0.0.1:" + strconv.Itoa(p.Number) }

// Release lets others reserve the port.
func (p Port) Release() { _ = p.claim.Close() }

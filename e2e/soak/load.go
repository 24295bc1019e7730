package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	connections = 64
	// patience is how long a request may take before it counts as hung.
	patience = 30 * time.Second
)

type counts struct {
	requests, newKeys, aborted int
	// cut is the requests whose connection a reload closed.
	cut int
}

// A load sends the mix to one listener, over connections that it keeps alive.
type load struct {
	addr string
	mix  []*kind
	next atomic.Int64
	// reloads is odd during a reload.
	reloads atomic.Int64

	mu sync.Mutex
	counts
	err error
}

func newLoad(addr string, mix []*kind) *load { return &load{addr: addr, mix: mix} }

// send sends n more requests, calls reload and then meanwhile as they begin, and returns the first wrong answer.
func (l *load) send(n int, reload, meanwhile func()) error {
	end := int64(l.requests + n)
	l.next.Store(int64(l.requests))
	var clients sync.WaitGroup
	for range connections {
		clients.Go(func() {
			c := client{load: l}
			err := c.run(end)
			if err != nil {
				l.next.Store(end)
			}
			l.add(c.counts, err)
		})
	}
	l.reloads.Add(1)
	reload()
	l.reloads.Add(1)
	meanwhile()
	clients.Wait()
	return l.err
}

func (l *load) add(c counts, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.counts = counts{l.requests + c.requests, l.newKeys + c.newKeys, l.aborted + c.aborted, l.cut + c.cut}
	l.err = cmp.Or(l.err, err)
}

// A client is one connection at a time.
type client struct {
	load *load
	counts

	conn *net.TCPConn
	// openedAt is load.reloads when conn was opened.
	openedAt int64
	reader   bufio.Reader
	request  []byte
	response message
}

func (c *client) run(end int64) error {
	defer c.hangUp()
	for {
		n := c.load.next.Add(1) - 1
		if n >= end {
			return nil
		}
		k := c.load.mix[int(n)%len(c.load.mix)]
		c.requests++
		c.request = k.write(c.request[:0], int(n))
		if err := c.exchange(k); err != nil {
			return fmt.Errorf("request %d, %s: %w", n, k.name, err)
		}
	}
}

func (c *client) exchange(k *kind) error {
	if err := c.connect(); err != nil {
		return err
	}
	_, err := c.conn.Write(c.request)
	if err == nil && k.want == nil {
		c.aborted++
		c.hangUp()
		return nil
	}
	if err == nil {
		err = c.response.read(&c.reader)
	}
	if err != nil {
		return c.excuse(err)
	}

	if c.response.closes {
		c.hangUp()
	}
	if k.isNewKey {
		c.newKeys++
	}
	status, err := c.response.status()
	if err == nil && !slices.Contains(k.want, status) {
		err = fmt.Errorf("status %d, want one of %v: %s", status, k.want, c.response.body)
	}
	return err
}

// excuse ignores a broken connection if a reload happened while it was open.
func (c *client) excuse(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) || c.openedAt%2 == 0 && c.openedAt == c.load.reloads.Load() {
		return err
	}
	c.cut++
	c.hangUp()
	return nil
}

func (c *client) connect() error {
	if c.conn == nil {
		c.openedAt = c.load.reloads.Load()
		conn, err := net.DialTimeout("tcp", c.load.addr, patience)
		if err != nil {
			return err
		}
		c.conn = conn.(*net.TCPConn)
		c.reader.Reset(conn)
	}
	return c.conn.SetDeadline(time.Now().Add(patience))
}

// hangUp resets the connection, so that its port does not stay in TIME_WAIT.
func (c *client) hangUp() {
	if c.conn != nil {
		_ = c.conn.SetLinger(0)
		_ = c.conn.Close()
		c.conn = nil
	}
}

package main

import (
	"bufio"
	"bytes"
	"io"
	"net"

	"weir/e2e/harness"
)

// startBackend serves 200, or 401 to a body without the password, and returns its address.
func startBackend(p *harness.Program) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		p.Fatalf("%v", err)
	}
	p.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
	return listener.Addr().String()
}

func serve(conn net.Conn) {
	defer conn.Close()
	var request message
	for reader := bufio.NewReader(conn); request.read(reader) == nil; {
		response := "HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok"
		if len(request.body) > 0 && !bytes.Contains(request.body, []byte(harness.Password)) {
			response = "HTTP/1.1 401 Unauthorized\r\ncontent-length: 0\r\n\r\n"
		}
		if _, err := io.WriteString(conn, response); err != nil {
			return
		}
	}
}

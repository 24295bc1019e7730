package harness

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
)

// A Raw is an HTTP/1.1 exchange whose bytes the test writes itself.
type Raw struct {
	net.Conn
	reader *bufio.Reader
}

// SendHead opens a connection and writes a request line and headers, given its method and target, such as "POST /login", and its header lines.
func (c *Client) SendHead(t TB, request string, headers ...string) *Raw {
	t.Helper()
	conn := c.Dial(t)
	raw := &Raw{Conn: conn, reader: bufio.NewReader(conn)}
	lines := append([]string{request + " HTTP/1.1", "Host: " + c.Addr}, headers...)
	raw.Send(t, strings.Join(lines, "\r\n")+"\r\n\r\n")
	return raw
}

// Send writes more of the request.
func (r *Raw) Send(t TB, text string) {
	t.Helper()
	_, err := io.WriteString(r, text)
	check(t, err)
}

// Response reads the next response, which may be a 100.
func (r *Raw) Response(t TB) Response {
	t.Helper()
	response, err := http.ReadResponse(r.reader, nil)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(t, err)
	return Response{Status: response.StatusCode, Header: response.Header, Body: string(body)}
}

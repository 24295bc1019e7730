package wasmhost

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strconv"

	"github.com/tidwall/gjson"
)

// Client is the address that a request comes from, unless [Request.From] gives another.
const Client = "203.0.113.7"

// Request is a client's request, what Envoy knows of it, and the answer that the backend has for it.
// Each method returns a changed copy, so one request can be the base of many.
type Request struct {
	headers    Headers
	body       string
	chunkSize  int
	trailers   Headers
	properties []property

	answer          Headers
	answerTrailers  Headers
	breaksOff       bool
	answerBody      string
	answerChunkSize int
}

// NewRequest is a request to example.com from [Client], which the backend answers with 200.
func NewRequest(method, path string) Request {
	r := Request{headers: headersOf(":authority", "example.com", ":path", path, ":method", method, ":scheme", "http")}
	return r.From(Client).Route("").Property("backend", "xds", "virtual_host_name").Answer(http.StatusOK)
}

// Get is a GET request.
func Get(path string) Request { return NewRequest(http.MethodGet, path) }

// Post is a POST request, so far without a body.
func Post(path string) Request { return NewRequest(http.MethodPost, path) }

// Header adds a header line.
func (r Request) Header(name, value string) Request {
	r.headers.add(name, value)
	return r
}

// Host sets the authority.
func (r Request) Host(host string) Request {
	r.headers = slices.Clone(r.headers)
	r.headers[0].Value = host
	return r
}

// From sets source.address. A bare IP gets a port; Envoy gives port 0 to an address that it took from a header.
func (r Request) From(address string) Request {
	if ip, err := netip.ParseAddr(address); err == nil {
		address = netip.AddrPortFrom(ip, 40000).String()
	}
	return r.Property(address, "source", "address")
}

// Route names the route that Envoy chose.
func (r Request) Route(name string) Request { return r.Property(name, "xds", "route_name") }

// RouteConfig puts a configuration for the filter in the route's metadata.
func (r Request) RouteConfig(config string) Request {
	return r.Property(config, "xds", "route_metadata", "filter_metadata", "weir", "config")
}

// Property sets a property to a text.
func (r Request) Property(text string, path ...string) Request {
	r.properties = append(slices.Clip(r.properties), textProperty(text, path...))
	return r
}

// Metadata sets the dynamic metadata of a namespace to a JSON object.
func (r Request) Metadata(namespace, object string) Request {
	if !gjson.Valid(object) {
		panic(fmt.Errorf("the metadata is not JSON: %s", object))
	}
	r.properties = append(slices.Clip(r.properties), property{[]string{"metadata", "filter_metadata", namespace}, gjson.Parse(object)})
	return r
}

// Claims sets the payload of a token that jwt_authn has verified, where Istio has it put.
func (r Request) Claims(object string) Request {
	return r.Metadata("envoy.filters.http.jwt_authn", `{"payload": `+object+`}`)
}

// Body sets the body, and its type unless that is empty.
func (r Request) Body(contentType, body string) Request {
	r.body = body
	r.headers.remove("content-type")
	if contentType != "" {
		r.headers.add("content-type", contentType)
	}
	return r
}

// JSON sets a JSON body.
func (r Request) JSON(body string) Request { return r.Body("application/json", body) }

// Form sets a form body.
func (r Request) Form(body string) Request { return r.Body("application/x-www-form-urlencoded", body) }

// Chunked sends the body in pieces of a size, with no Content-Length.
func (r Request) Chunked(size int) Request {
	r.chunkSize = size
	return r
}

// Trailer adds a trailer, so that no piece of the body ends the stream.
func (r Request) Trailer(name, value string) Request {
	r.trailers.add(name, value)
	return r
}

// Answer sets the backend's status, and its headers as names and values in turn.
func (r Request) Answer(status int, headers ...string) Request {
	r.answer = append(headersOf(":status", strconv.Itoa(status)), headersOf(headers...)...)
	return r
}

// AnswerBody gives the backend's answer a body, which comes in pieces of a size, or in one if that is 0.
func (r Request) AnswerBody(body string, chunkSize int) Request {
	r.answerBody, r.answerChunkSize = body, chunkSize
	return r
}

// BreaksOff has the backend reset the stream after the headers of its answer.
func (r Request) BreaksOff() Request {
	r.breaksOff = true
	return r
}

// AnswerTrailer adds a trailer to the backend's answer.
func (r Request) AnswerTrailer(name, value string) Request {
	r.answerTrailers.add(name, value)
	return r
}

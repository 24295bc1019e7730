package sdk

import (
	"errors"

	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm"
	"github.com/tetratelabs/proxy-wasm-go-sdk/proxywasm/types"

	"weir/limiter"
	"weir/limiter/redis"
)

var errNoHost = errors.New("the callout failed at once, as it does when the cluster has no healthy host")

func (c *pluginContext) Post(
	cluster string, headers [][2]string, body []byte, timeout limiter.Duration, done func(redis.Response, limiter.Instant),
) error {
	_, err := proxywasm.DispatchHttpCall(cluster, headers, body, nil, uint32(timeout), func(headerCount, bodySize, _ int) {
		if c.plugin != nil {
			done(calloutResponse{headerCount, bodySize}, now())
		}
	})
	switch {
	case errors.Is(err, types.ErrorStatusBadArgument):
		return redis.ErrNoRoute
	case err != nil:
		return errNoHost
	}
	return nil
}

// A calloutResponse has no headers if the stream was reset.
type calloutResponse struct{ headerCount, bodySize int }

func (r calloutResponse) Body() []byte {
	if r.headerCount == 0 || r.bodySize == 0 {
		return nil
	}
	body, _ := proxywasm.GetHttpCallResponseBody(0, r.bodySize)
	return body
}

func (r calloutResponse) Status() string {
	if r.headerCount == 0 {
		return ""
	}
	headers, _ := proxywasm.GetHttpCallResponseHeaders()
	for _, header := range headers {
		if header[0] == ":status" {
			return header[1]
		}
	}
	return ""
}

package filter

import (
	"encoding/base64"
	"encoding/binary"
	"net/url"
	"strconv"
	"strings"
)

// Envoy puts a reply into gRPC's form for a gRPC call, but not for a gRPC-Web call.

const grpcWebType, grpcWebTextType = "application/grpc-web", "application/grpc-web-text"

func (s *Stream) isGRPCWeb() bool {
	return strings.HasPrefix(s.request.View.Header("content-type"), grpcWebType)
}

// replyToGRPCWeb gives the status in the headers and in a frame of trailers, since clients differ on where they look.
func (s *Stream) replyToGRPCWeb(message []byte, grpcStatus int) {
	p := s.plugin
	p.headers = append(p.headers, [2]string{"grpc-status", strconv.Itoa(grpcStatus)}, [2]string{"grpc-message", url.PathEscape(string(message))})
	trailers := ""
	for _, header := range p.headers {
		if strings.HasPrefix(header[0], "grpc-") {
			trailers += header[0] + ":" + header[1] + "\r\n"
		}
	}
	const trailersFlag = 0x80
	frame, contentType := append(binary.BigEndian.AppendUint32([]byte{trailersFlag}, uint32(len(trailers))), trailers...), grpcWebType
	if strings.HasPrefix(s.request.View.Header("content-type"), grpcWebTextType) {
		frame, contentType = base64.StdEncoding.AppendEncode(nil, frame), grpcWebTextType
	}
	p.host.Reply(200, append(p.headers, [2]string{"content-type", contentType + "+proto"}), frame, grpcStatus)
}

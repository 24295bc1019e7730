package body

import (
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"slices"
	"strings"
)

// maxEncodings is how many content encodings may be stacked.
const maxEncodings = 3

// mostInflated keeps a few kilobytes from costing a worker as much as a body of many megabytes. Real text shrinks far less.
func mostInflated(sentBytes int) int { return max(1<<20, 100*sentBytes) }

type encoding uint8

const (
	gzipEncoding encoding = iota
	deflateEncoding
)

// Decompress undoes the content encodings that headers list, and stops at maxBytes. The error is an [*Error].
func Decompress(raw string, headers []string, maxBytes int) (string, error) {
	content, _, err := decompress(raw, headers, maxBytes)
	return content, err
}

// decompress undoes the content encodings that headers list. stages is what a backend
// sees if it undoes fewer of them, or reads only the first member of a gzip.
func decompress(raw string, headers []string, maxBytes int) (content string, stages []string, err error) {
	encodings, err := parseEncodings(headers)
	if err != nil {
		return "", nil, err
	}
	content = raw
	for i := len(encodings) - 1; i >= 0; i-- {
		stages = append(stages, content)
		var firstMember string
		if encodings[i] == gzipEncoding {
			content, firstMember, err = gunzip(content, maxBytes)
		} else {
			content, err = inflate(content, maxBytes)
		}
		if err != nil {
			return "", nil, err
		}
		if firstMember != "" && firstMember != content {
			stages = append(stages, firstMember)
		}
	}
	// Every stage is searched, so stacking must not multiply the work.
	total := len(content)
	for _, stage := range stages {
		total += len(stage)
	}
	if total/2 > maxBytes {
		return "", nil, errTooLargeDecoded
	}
	return content, stages, nil
}

// parseEncodings returns the encodings in the order in which they were applied.
func parseEncodings(headers []string) ([]encoding, error) {
	var encodings []encoding
	for _, header := range headers {
		for header != "" {
			var name string
			name, header, _ = strings.Cut(header, ",")
			switch lowerASCII(strings.TrimSpace(name)) {
			case "", "identity":
			case "gzip", "x-gzip":
				encodings = append(encodings, gzipEncoding)
			case "deflate":
				encodings = append(encodings, deflateEncoding)
			default:
				return nil, errEncoding
			}
			if len(encodings) > maxEncodings {
				return nil, errTooManyEncodings
			}
		}
	}
	return encodings, nil
}

func gunzip(compressed string, maxBytes int) (content, firstMember string, err error) {
	var (
		source   = strings.NewReader(compressed)
		member   gzip.Reader
		out      []byte
		firstEnd int
	)
	for source.Len() > 0 {
		if member.Reset(source) != nil {
			return "", "", errCorrupt
		}
		member.Multistream(false)
		out, err = appendAll(out, member.Read, maxBytes)
		if err != nil {
			return "", "", err
		}
		if firstEnd == 0 {
			firstEnd = len(out)
		}
	}
	content = string(out)
	return content, content[:firstEnd], nil
}

// inflate reads deflate with the zlib wrapper that HTTP asks for, or without it
// as some clients send it.
func inflate(compressed string, maxBytes int) (string, error) {
	source := strings.NewReader(compressed)
	stream, err := zlib.NewReader(source)
	switch {
	case err != nil:
		source.Reset(compressed)
		stream = flate.NewReader(source)
	case len(compressed) >= 5 && compressed[1] == ^compressed[3] && compressed[2] == ^compressed[4]:
		// This zlib header is also the start of a stored block of bare deflate, so the data may have two meanings.
		return "", errCorrupt
	}
	out, err := appendAll(nil, stream.Read, maxBytes)
	if err != nil {
		return "", err
	}
	if source.Len() > 0 {
		return "", errCorrupt
	}
	return string(out), nil
}

// appendAll appends the rest of a stream to out, and stops as soon as out is
// longer than maxBytes. A damaged stream is an error, because a backend that
// parses as it reads would act on what comes before the damage.
//
// It takes no io.Reader, because putting a gzip.Reader in an interface links time formatting into the module.
func appendAll(out []byte, read func([]byte) (int, error), maxBytes int) ([]byte, error) {
	for {
		if len(out) == cap(out) {
			out = slices.Grow(out, min(max(len(out), 256), maxBytes-len(out))+1)
		}
		n, err := read(out[len(out):cap(out)])
		out = out[:len(out)+n]
		switch {
		case len(out) > maxBytes:
			return nil, errTooLargeDecoded
		case errors.Is(err, io.EOF):
			return out, nil
		case err != nil:
			return nil, errCorrupt
		}
	}
}

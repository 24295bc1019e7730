package config

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
)

// DecodeText returns a policy file as UTF-8, without a byte-order mark. It
// reads UTF-16 too, which Windows tools write.
func DecodeText(data []byte) string {
	var order binary.ByteOrder
	switch {
	case len(data) < 2 || len(data)%2 != 0:
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		order = binary.LittleEndian
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		order = binary.BigEndian
	}
	if order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		data = []byte(string(utf16.Decode(units)))
	}
	return string(bytes.TrimPrefix(data, []byte("\uFEFF")))
}

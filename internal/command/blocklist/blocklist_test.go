package blocklist_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"weir/internal/command/blocklist"
)

func TestPublishedShapes(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("192.0.2.0/24\r\n198.51.100.7\r\n")
	if err != nil {
		t.Fatal(err)
	}
	for name, list := range map[string]string{
		"IPsum":   "# IPsum\n# IP\tnumber of (black)lists\n#\n192.0.2.0/24\t10\n198.51.100.7\t3\n",
		"FireHOL": "#\n# firehol_level1\n# Entries : 2 subnets, from 192.0.2.1\n#\n192.0.2.0/24\n198.51.100.7\n",
		"DROP":    "; Spamhaus DROP List\n; Expires: Mon, 02 Mar 2026 09:00:00 GMT\n192.0.2.0/24 ; SBL1\n198.51.100.7/32 ; SBL2\n",
		"DROP as JSON": `{"cidr":"192.0.2.0/24","sblid":"SBL1","rir":"arin"}` + "\n" + `{"cidr":"198.51.100.7/32","sblid":"SBL2"}` + "\n" +
			`{"type":"metadata","timestamp":1772442000,"records":2,"terms":"https://example.com/#drop"}`,
		"DShield":          "Start\tEnd\tNetmask\tAttacks\n192.0.2.0\t192.0.2.255\t24\t9\n198.51.100.7\t198.51.100.7\t32\t2\n",
		"a spreadsheet":    "\ufeffBlocked in March\r\naddress,reason\r\n\"192.0.2.0/24\",spam\r\n,\r\n198.51.100.7;scans\r\n",
		"UTF-16":           utf16,
		"old line ends":    "192.0.2.0/24\r\r 198.51.100.7\u00a0\r",
		"a host's own /24": "192.0.2.9/24\n::ffff:198.51.100.7",
	} {
		ranges, err := blocklist.Read(name, strings.NewReader(list))
		if got := fmt.Sprint(ranges); err != nil || got != "[192.0.2.0/24 198.51.100.7/32]" {
			t.Errorf("%s: got %s, %v", name, got, err)
		}
	}
}

func TestWhatWouldBeMisreadIsAnError(t *testing.T) {
	for list, want := range map[string]string{
		"192.0.2.1 192.0.2.2":          "line 1: want one address or range on a line",
		"192.0.2.1; 192.0.2.2":         "line 1: want one address or range on a line",
		"192.0.2.1 - 192.0.2.9":        "line 1: want one address or range on a line",
		"192.0.2.0 255.255.255.0":      "line 1: want one address or range on a line",
		"192.0.2.0 /24":                "line 1: want one address or range on a line",
		"192.0.2.0\t192.0.2.9\t24":     "line 1: want one address or range on a line",
		"192.0.2.300\n192.0.2.1":       `line 1: want an address, or a range such as 192.0.2.0/24; got "192.0.2.300"`,
		"192.0.2.1\nToo many requests": "line 2: want an address",
		"<html>\n192.0.2.1":            "line 1: want an address",
		`{"cidr": "192.0.2.0/24"`:      "line 1: want one JSON object",
		`{"asn": 64496}`:               "line 1: want one JSON object",
		"Not Found":                    "list contains no address",
		"":                             "list contains no address",
	} {
		if _, err := blocklist.Read("list", strings.NewReader(list)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", list, err, want)
		}
	}
}

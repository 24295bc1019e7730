// Package blocklist reads lists of addresses and ranges, in the shapes in which they are published.
package blocklist

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/tidwall/gjson"

	"weir/config"
	"weir/internal/command/accesslog"
)

// ParseRange reads an address or a CIDR range.
func ParseRange(text string) (netip.Prefix, error) {
	network, ok := config.ParseNetwork(strings.TrimSpace(text))
	if !ok {
		return network, fmt.Errorf("want an address, or a range such as 192.0.2.0/24; got %.100q", text)
	}
	return network, config.CheckHostBits(text)
}

// Read returns all of a list's ranges, or an error that starts with the list's name.
func Read(name string, list io.Reader) (ranges []netip.Prefix, err error) {
	number := 0
	for line, err := range accesslog.Lines(list) {
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		number++
		network, err := parseLine(line)
		switch {
		case err == nil:
			ranges = append(ranges, network)
		case !errors.Is(err, errNoRange) && (ranges != nil || !isHeading(line)):
			return nil, fmt.Errorf("%s, line %d: %w", name, number, err)
		}
	}
	if ranges == nil {
		return nil, fmt.Errorf("%s contains no address or range", name)
	}
	return ranges, nil
}

// isHeading reports whether a line could be a table's title or name its columns, and could not be a mistyped address or a host name.
func isHeading(line string) bool { return !strings.ContainsAny(line, ".:{[<") }

var errNoRange = errors.New("the line is blank, or a comment")

// parseLine reads the first column. The others may have anything but a second range, which would be lost.
func parseLine(line string) (netip.Prefix, error) {
	if strings.HasPrefix(line, "{") {
		return parseJSON(line)
	}
	line, _, _ = strings.Cut(line, "#")
	if strings.HasPrefix(line, ";") || strings.HasPrefix(line, "//") {
		return netip.Prefix{}, errNoRange
	}
	columns := strings.FieldsFunc(line, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`,;"`, r) })
	if len(columns) == 0 {
		return netip.Prefix{}, errNoRange
	}
	if network, ok := parseSpan(columns); ok {
		return network, nil
	}
	if slices.ContainsFunc(columns[1:], isRange) || len(columns) > 1 && strings.HasPrefix(columns[1], "/") {
		return netip.Prefix{}, fmt.Errorf("want one address or range on a line, in the first column, such as 192.0.2.0/24; got %.100q", line)
	}
	return ParseRange(columns[0])
}

func isRange(text string) bool {
	_, ok := config.ParseNetwork(text)
	return ok
}

// parseSpan reads DShield's columns: the first address, the last, and the prefix length.
func parseSpan(columns []string) (_ netip.Prefix, ok bool) {
	if len(columns) < 3 {
		return netip.Prefix{}, false
	}
	network, networkErr := netip.ParsePrefix(columns[0] + "/" + columns[2])
	last, lastErr := netip.ParseAddr(columns[1])
	return network, networkErr == nil && lastErr == nil && network == network.Masked() && network.Contains(last) && !network.Contains(last.Next())
}

// parseJSON reads one of Spamhaus's lines, the last of which describes the list.
func parseJSON(line string) (netip.Prefix, error) {
	if gjson.Valid(line) {
		for _, name := range []string{"cidr", "ip", "range", "address", "network"} {
			if field := gjson.Get(line, name); field.Exists() {
				return ParseRange(field.String())
			}
		}
		if gjson.Get(line, "type").Str == "metadata" {
			return netip.Prefix{}, errNoRange
		}
	}
	return netip.Prefix{}, fmt.Errorf(`want one JSON object to a line, with "cidr" or "ip"; got %.100q`, line)
}

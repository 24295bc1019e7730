package config

import (
	"slices"
	"strings"
)

// Log is the policy's "log": what the lines about a request carry, besides their usual fields.
type Log struct {
	Limit bool
	// RequestIDHeader is empty if lines have no request id.
	RequestIDHeader string
	Fields          []LogField
}

// A LogField is one entry of "fields". The first of its sources that is present supplies the value.
type LogField struct {
	Name    string
	Sources KeyPart
}

// MaxLogFields bounds "fields".
const MaxLogFields = 16

// ownLogFields are the names that Weir itself writes in a line.
var ownLogFields = []string{
	"event", "rule", "reason", "action", "key", "limit", "window", "method", "path", "address",
	"user_agent", "retry_after", "request_id", "count", "message",
}

func (p *parser) parseLog(n node) (log Log) {
	o, ok := n.object("log")
	if !ok {
		return log
	}
	log.Limit = o.field("limit").boolOr(false)
	log.RequestIDHeader = strings.ToLower(o.field("request_id").textOrEmpty())
	if header := log.RequestIDHeader; header != "" && !isHeaderName(header) {
		o.field("request_id").mismatch(`the name of a header, such as "x-request-id"`)
	}
	entries := o.field("fields").entriesLike(`{"user": "claim:sub"}`)
	if len(entries) > MaxLogFields {
		o.field("fields").errorf("there are %d fields, and may be %d", len(entries), MaxLogFields)
		return log
	}
	for _, entry := range entries {
		field := p.parseLogField(entry)
		if slices.ContainsFunc(log.Fields, func(had LogField) bool { return had.Name == field.Name }) {
			entry.value.errorf("another field is named %q", field.Name)
		}
		log.Fields = append(log.Fields, field)
	}
	return log
}

func (p *parser) parseLogField(entry member) LogField {
	field := LogField{Name: strings.Clone(entry.name)}
	switch {
	case field.Name == "" || len(field.Name) > MaxNameLength || !hasOnly(field.Name, extraNameCharacters):
		entry.value.errorf("want a name of 1 to %d letters, digits and _ . -, got %q", MaxNameLength, field.Name)
	case slices.Contains(ownLogFields, field.Name):
		entry.value.errorf("Weir writes the field %q itself; choose another name", field.Name)
	}
	text, ok := entry.value.text()
	if !ok {
		return field
	}
	for _, alternative := range strings.SplitN(text, "|", MaxKeyParts) {
		field.Sources = append(field.Sources, p.source(entry.value, alternative).Alternatives()...)
	}
	for _, source := range field.Sources {
		if source.ReadsBody() || source.Kind == SourcePathParameter {
			entry.value.errorf("a log field cannot read %s; a rule's key is logged, and can", source)
		}
	}
	return field
}

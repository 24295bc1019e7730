package lint

import (
	"fmt"
	"strings"

	"weir/config"
	"weir/config/route"
)

// checkSpelling finds text in a rule that Weir takes literally, although its author meant it as syntax.
func (l *linter) checkSpelling(rule *config.Rule, written config.Written) {
	l.checkPatterns(written.Field("match"))
	l.checkPatterns(written.Field("except"))
	for _, routes := range written.Field("routes").Items() {
		for _, entry := range routes.Entries() {
			l.checkPattern(entry.Value, entry.Name)
		}
	}
	l.checkConditions(written.Field("when"))
	l.checkConditions(written.Field("unless"))

	for _, part := range written.Field("key").Items() {
		for text := range strings.SplitSeq(part.Text(), "|") {
			l.checkSource(part, text, true)
		}
	}
	for _, field := range []config.Written{written.Field("cost"), written.Field("limit_from"), written.Field("override").Field("by")} {
		l.checkSource(field, field.Text(), false)
	}
	if rule.Override != nil {
		l.checkOverrides(rule.Override.By, written.Field("override").Field("values"))
	}
	for _, field := range []string{"count", "reset", "block_on"} {
		l.checkResponseHeaders(written.Field(field))
	}
}

func (l *linter) checkPatterns(patterns config.Written) {
	for _, item := range patterns.Items() {
		l.checkPattern(item, item.Text())
	}
}

func (l *linter) checkPattern(at config.Written, text string) {
	pattern, err := route.Parse(text)
	if err != nil {
		return
	}
	for _, method := range pattern.Methods() {
		l.warn(at, unknownMethod(method))
	}
	l.warn(at, misreadPath(pattern))
}

func (l *linter) checkSource(at config.Written, text string, inKey bool) {
	if source, err := config.ParseSource(text); err == nil {
		l.warn(at, misreadSource(source, inKey))
	}
}

func (l *linter) checkConditions(conditions config.Written) {
	for _, entry := range conditions.Entries() {
		source, err := l.policy.Source(entry.Name)
		if err != nil {
			continue
		}
		l.warn(entry.Value, misreadSource(source, false))
		for _, item := range entry.Value.Items() {
			if !item.IsObject() {
				l.warn(item, misreadCondition(source, item.Text()))
			}
		}
	}
}

func (l *linter) checkOverrides(by *config.Source, values config.Written) {
	for _, entry := range values.Entries() {
		var windows []string
		for _, item := range entry.Value.Items() {
			windows = append(windows, item.Text())
		}
		for _, message := range Override(l.policy, by, entry.Name, strings.Join(windows, ",")) {
			l.warn(entry.Value, message)
		}
	}
}

// checkResponseHeaders looks only for a|b, since these values may contain a * and often contain commas.
func (l *linter) checkResponseHeaders(outcomes config.Written) {
	for _, outcome := range outcomes.Items() {
		for _, header := range outcome.Field("header").Entries() {
			for _, item := range header.Value.Items() {
				if value := item.Text(); strings.Contains(value, "|") {
					l.warn(item, fmt.Sprintf("%q is one value; for any of several, write %s", value, jsonList(strings.Split(value, "|"))))
				}
			}
		}
	}
}

// jsonList writes texts as a policy would.
func jsonList(texts []string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = fmt.Sprintf("%q", strings.TrimSpace(text))
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

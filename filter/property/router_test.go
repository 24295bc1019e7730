package property

import (
	"net/url"
	"path"
	"regexp"
	"strings"
)

// A router decides whether a path is the login's, in one of the ways that real ones do.
type router struct {
	// resolver names one of resolvers.
	resolver                                            string
	decodes, foldsCase, ignoresSlashes, dropsParameters bool
	// takesSuffix makes any suffix a format, as in Rails.
	takesSuffix bool
	// catchAll answers 200 to every other path, as the server of a single-page application does.
	catchAll bool
}

// resolvers are the ways in which servers deal with dot segments.
var resolvers = map[string]func(string) string{
	"none": func(p string) string { return p },
	// Go's ServeMux cleans the path before it decodes it, and nginx after.
	"ServeMux": path.Clean,
	"nginx":    func(p string) string { return path.Clean(decode(p)) },
	"Tomcat":   func(p string) string { return path.Clean(decode(parameters.ReplaceAllString(p, ""))) },
	// The URL class of JavaScript keeps empty segments and escaped slashes.
	"URL": func(p string) string {
		var kept []string
		for _, segment := range strings.Split(strings.ReplaceAll(p, `\`, "/"), "/")[1:] {
			switch strings.ReplaceAll(strings.ToLower(segment), "%2e", ".") {
			case ".":
			case "..":
				kept = kept[:max(len(kept)-1, 0)]
			default:
				kept = append(kept, segment)
			}
		}
		return "/" + strings.Join(kept, "/")
	},
}

var (
	parameters = regexp.MustCompile(`;[^/]*`)
	slashes    = regexp.MustCompile(`/+`)
	suffix     = regexp.MustCompile(`\.[^/.]+$`)
)

func newRouter(d dice) router {
	return router{
		resolver: pick(d, "none", "none", "ServeMux", "nginx", "Tomcat", "URL"),
		decodes:  d.oneIn(2), foldsCase: d.oneIn(2), ignoresSlashes: d.oneIn(2), dropsParameters: d.oneIn(3),
		takesSuffix: d.oneIn(2), catchAll: d.oneIn(2),
	}
}

func (r router) isLogin(p string) bool {
	p = resolvers[r.resolver](p)
	if r.dropsParameters {
		p = parameters.ReplaceAllString(p, "")
	}
	if r.ignoresSlashes {
		p = strings.TrimSuffix(slashes.ReplaceAllString(p, "/"), "/")
	}
	if r.takesSuffix {
		p = suffix.ReplaceAllString(p, "")
	}
	if r.decodes {
		p = decode(p)
	}
	return p == "/login" || r.foldsCase && strings.EqualFold(p, "/login")
}

func decode(p string) string {
	if decoded, err := url.PathUnescape(p); err == nil {
		return decoded
	}
	return p
}

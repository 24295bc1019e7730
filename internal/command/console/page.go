package console

import (
	"bytes"
	"cmp"
	"embed"
	"net/http"
	"strings"
	"time"
)

//go:embed page
var pageFiles embed.FS

// servePage answers a request for exactly one of the page's files, and reports whether it was one.
func servePage(w http.ResponseWriter, r *http.Request) bool {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return false
	}
	name := cmp.Or(strings.TrimPrefix(r.URL.Path, "/"), "index.html")
	content, err := pageFiles.ReadFile("page/" + name)
	if err != nil {
		return false
	}
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
	return true
}

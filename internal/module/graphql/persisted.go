package graphql

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"

	"weir/filter/body"
)

// documentIDs are the names under which servers take the ID of a persisted query. "extensions" has a value only
// where it is JSON inside text, as in a URL.
var documentIDs = []string{"id", "documentId", "doc_id", "docId", "queryId", "operationId", "extensions", "extensions.operationId"}

// namesAnotherQuery reports whether the request has the ID of a persisted query, which a server may run in
// place of the one that was sent. The hash of that very query, with which Apollo's clients register it, is no such ID.
func namesAnotherQuery(h HTTPRequest, query string) bool {
	if len(h.Body.AppendValues(nil, operationsField)) > 0 {
		return true // The ID would be inside that field. No login needs to upload a file.
	}
	if slices.ContainsFunc(documentIDs, func(name string) bool { return len(h.values(body.NewField(name))) > 0 }) {
		return true
	}
	return slices.ContainsFunc(h.values(body.NewField("extensions.persistedQuery.sha256Hash")), func(hash string) bool {
		own := sha256.Sum256([]byte(query))
		return hash != hex.EncodeToString(own[:])
	})
}

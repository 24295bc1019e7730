package property

// The model backend uses the standard library's parsers, and none of Weir's.

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"encoding/xml"
	"io"
	"mime"
	"mime/multipart"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"
)

const password = "open-sesame"

// A backend reads requests in one of the ways that real ones do.
type backend struct {
	router
	// lastWins picks the last of repeated fields, as PHP and Rails do. Go and Java pick the first.
	lastWins bool
	// places is where it looks for a field, in order: "query", "body" or "basic".
	places []string
	// fields is the names under which it takes an account, in order.
	fields                          []string
	foldsFields, foldsNames, trims  bool
	alwaysJSON, formByDefault       bool
	readsXML, readsLists, semicolon bool
	// needsAction makes it log in only if the query has action=login, and otherwise show a page.
	needsAction bool
	// overrides makes it take the method from a header or the query. trustsSessions makes it
	// answer like a good login to anyone who is signed in, whatever account they name.
	overrides, trustsSessions bool

	accounts []string
}

func newBackend(d dice, p policy) *backend {
	b := &backend{
		router: newRouter(d), lastWins: d.oneIn(2), fields: []string{"email"}, needsAction: p.needsAction,
		places:      pick(d, []string{"body"}, []string{"query", "body"}, []string{"body", "query"}),
		foldsFields: d.oneIn(2), foldsNames: d.oneIn(2), trims: d.oneIn(2), alwaysJSON: d.oneIn(4), formByDefault: d.oneIn(2),
		readsXML: d.oneIn(2), readsLists: d.oneIn(2), semicolon: d.oneIn(4), overrides: d.oneIn(2),
	}
	if p.hasBasic && !d.oneIn(3) {
		b.places = slices.Insert(b.places, d.IntN(len(b.places)+1), "basic")
	}
	if p.hasUsername {
		b.fields = pick(d, []string{"email", "username"}, []string{"username", "email"})
	}
	return b
}

// A check is one password that the backend has tried on an account.
type check struct {
	account string
	isRight bool
	// source is "basic", "xml" or "field". A policy has a counter for each.
	source string
}

// serve returns the status of a request, and the passwords that it tried.
func (b *backend) serve(r request) (status int, checks []check) {
	query := b.parseForm(r.query)
	method := cmp.Or(r.method, "POST")
	if b.overrides {
		method = cmp.Or(r.override, b.lookUp(query, "_method"), method)
	}
	switch {
	case !b.isLogin(r.path) && !b.catchAll:
		return 404, nil
	case !b.isLogin(r.path), b.needsAction && b.lookUp(query, "action") != "login", method != "POST", b.trustsSessions && r.isSignedIn:
		return 200, nil
	}
	items, source := b.parseBody(r)
	if b.places[0] == "basic" && r.authorization != "" {
		items = items[:1] // The header decides for the whole request.
	}
	for _, item := range items {
		places := map[string][]field{"query": query, "body": item}
		if len(items) == 1 {
			places["basic"] = parseBasic(r.authorization)
		}
		c, found := b.logIn(places, source)
		status = 400
		if found {
			status, checks = 401, append(checks, c)
		}
		if c.isRight {
			status = 200
		}
	}
	if len(items) > 1 {
		status = 200 // The results are in the body, as in JSON-RPC and GraphQL.
	}
	return status, checks
}

func (b *backend) logIn(places map[string][]field, bodySource string) (c check, found bool) {
	name, place := b.find(places, b.fields...)
	given, _ := b.find(places, "password")
	if name == "" || given == "" {
		return check{}, false
	}
	c.account = b.accountOf(name)
	c.isRight = given == password && slices.Contains(b.accounts, c.account)
	c.source = map[string]string{"query": "field", "body": bodySource, "basic": "basic"}[place]
	return c, true
}

func (b *backend) find(places map[string][]field, names ...string) (value, place string) {
	for _, place := range b.places {
		for _, name := range names {
			if value := b.lookUp(places[place], name); value != "" {
				return value, place
			}
		}
	}
	return "", ""
}

// accountOf returns the account that a name stands for. No backend has two email addresses that differ only in case or outer spaces.
func (b *backend) accountOf(name string) string {
	isEmail := strings.Contains(name, "@")
	if b.trims || isEmail {
		name = strings.TrimSpace(name)
	}
	if b.foldsNames || isEmail {
		name = strings.ToLower(name)
	}
	return name
}

type field struct{ name, value string }

func (b *backend) lookUp(fields []field, name string) (value string) {
	for _, f := range fields {
		if f.name == name || b.foldsFields && strings.EqualFold(f.name, name) {
			value = f.value
			if !b.lastWins {
				break
			}
		}
	}
	return value
}

// parseBody returns the fields of each login in the body. A body that it cannot read is one login with none.
func (b *backend) parseBody(r request) (items [][]field, source string) {
	var fields []field
	source = "field"
	switch mediaType, parameters, _ := mime.ParseMediaType(r.contentType); {
	case b.alwaysJSON || mediaType == jsonType:
		return b.parseJSON(r.body), source
	case mediaType == "multipart/form-data":
		fields = parseMultipart(r.body, parameters["boundary"])
	case b.readsXML && strings.HasPrefix(r.body, "<") && mediaType != formType:
		fields, source = parseXML(r.body), "xml"
	case mediaType == formType || b.formByDefault:
		fields = b.parseForm(r.body)
	}
	return [][]field{fields}, source
}

func (b *backend) parseForm(text string) (fields []field) {
	for pair := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '&' || r == ';' && b.semicolon }) {
		name, value, _ := strings.Cut(pair, "=")
		name, _ = url.QueryUnescape(name)
		value, _ = url.QueryUnescape(value)
		fields = append(fields, field{name, value})
	}
	return fields
}

// parseJSON reads the first value, and ignores what follows it.
func (b *backend) parseJSON(text string) (items [][]field) {
	var first json.RawMessage
	var list []json.RawMessage
	if json.NewDecoder(strings.NewReader(text)).Decode(&first) != nil || !b.readsLists || json.Unmarshal(first, &list) != nil || len(list) == 0 {
		list = []json.RawMessage{first}
	}
	for _, item := range list {
		items = append(items, parseObject(item))
	}
	return items
}

func parseObject(text json.RawMessage) (fields []field) {
	decoder := json.NewDecoder(strings.NewReader(string(text)))
	if open, _ := decoder.Token(); open != json.Delim('{') {
		return nil
	}
	for decoder.More() {
		var value any
		name, _ := decoder.Token()
		if decoder.Decode(&value) != nil {
			return nil
		}
		text, _ := value.(string)
		fields = append(fields, field{name.(string), text})
	}
	return fields
}

func parseXML(text string) (fields []field) {
	var login struct {
		Elements []struct {
			XMLName xml.Name
			Text    string `xml:",chardata"`
		} `xml:",any"`
	}
	if xml.Unmarshal([]byte(text), &login) != nil {
		return nil
	}
	for _, element := range login.Elements {
		fields = append(fields, field{element.XMLName.Local, element.Text})
	}
	return fields
}

func parseMultipart(text, boundary string) (fields []field) {
	reader := multipart.NewReader(strings.NewReader(text), boundary)
	for part, err := reader.NextPart(); err == nil; part, err = reader.NextPart() {
		value, _ := io.ReadAll(part)
		fields = append(fields, field{part.FormName(), string(value)})
	}
	return fields
}

// parseBasic falls back on Latin-1, as Django REST framework does.
func parseBasic(header string) []field {
	_, encoded, _ := strings.Cut(header, " ")
	decoded, _ := base64.StdEncoding.DecodeString(encoded)
	text := string(decoded)
	if !utf8.Valid(decoded) {
		var letters []rune
		for _, b := range decoded {
			letters = append(letters, rune(b))
		}
		text = string(letters)
	}
	name, given, _ := strings.Cut(text, ":")
	return []field{{"email", name}, {"password", given}}
}

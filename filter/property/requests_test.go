package property

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/url"
	"strings"

	"weir/internal/testbed/wasmhost"
)

const (
	jsonType      = "application/json"
	formType      = "application/x-www-form-urlencoded"
	multipartType = "multipart/form-data; boundary=b"
	xmlType       = "application/xml"

	// decoy stands for a name that is new each time the request is sent.
	decoy = "DECOY"
)

// A request is what the backend gets.
type request struct {
	// method is POST if it is empty. override is the method that a header asks for.
	method, override                              string
	path, query, authorization, contentType, body string
	isSignedIn                                    bool
}

func (r request) String() string {
	type fields request
	return fmt.Sprintf("%+v", fields(r))
}

func (r request) from(address string) wasmhost.Request {
	sent := wasmhost.NewRequest(cmp.Or(r.method, "POST"), strings.TrimSuffix(r.path+"?"+r.query, "?")).From(address).Body(r.contentType, r.body)
	if r.authorization != "" {
		sent = sent.Header("authorization", r.authorization)
	}
	if r.override != "" {
		sent = sent.Header("x-http-method-override", r.override)
	}
	return sent
}

func (r request) withDecoy(name string) request {
	r.query, r.body = strings.ReplaceAll(r.query, decoy, name), strings.ReplaceAll(r.body, decoy, name)
	if credentials := parseBasic(r.authorization); credentials[0].value == decoy {
		r.authorization = basic(name, credentials[1].value, false)
	}
	return r
}

func basic(name, given string, inLatin1 bool) string {
	text := []byte(name + ":" + given)
	if inLatin1 {
		text = nil
		for _, letter := range name + ":" + given {
			text = append(text, byte(letter))
		}
	}
	return "Basic " + base64.StdEncoding.EncodeToString(text)
}

func join(fields []field, separator string, write func(field) string) string {
	var pieces []string
	for _, f := range fields {
		pieces = append(pieces, write(f))
	}
	return strings.Join(pieces, separator)
}

func asJSON(fields []field) string {
	return "{" + join(fields, ", ", func(f field) string { return fmt.Sprintf("%q: %q", f.name, f.value) }) + "}"
}

func asForm(fields []field) string {
	return join(fields, "&", func(f field) string { return f.name + "=" + url.QueryEscape(f.value) })
}

func asXML(fields []field) string {
	return "<login>" + join(fields, "", func(f field) string { return fmt.Sprintf("<%s>%s</%[1]s>", f.name, f.value) }) + "</login>"
}

func asMultipart(fields []field) string {
	return join(fields, "", func(f field) string {
		return fmt.Sprintf("--b\r\nContent-Disposition: form-data; name=%q\r\n\r\n%s\r\n", f.name, f.value)
	}) + "--b--\r\n"
}

// A writer makes requests, most of whose parts are ordinary, out of some names and a password.
type writer struct {
	dice
	policy   policy
	names    []string
	password string
}

func (w writer) request() request {
	r := request{path: w.path()}
	r.contentType, r.body = w.body()
	if w.oneIn(5) {
		r.contentType = pick(w.dice, jsonType, formType, multipartType, xmlType, "text/plain", "")
	}
	var query []field
	if w.oneIn(3) {
		query = w.fields()
	}
	if w.policy.needsAction {
		for _, action := range mostly(w.dice, []string{"login"}, []string{"login", "help"}, []string{"help", "login"}) {
			query = append(query, field{"action", action})
		}
	}
	if w.oneIn(8) {
		asked := mostly(w.dice, "POST", "GET")
		if r.method = pick(w.dice, "POST", "PUT", "GET"); w.oneIn(2) {
			r.override = asked
		} else {
			query = append(query, field{"_method", asked})
		}
	}
	r.query = asForm(query)
	if w.policy.hasBasic && w.oneIn(2) {
		r.authorization = basic(pick(w.dice, w.names...), w.password, w.oneIn(2))
	}
	return r
}

func (w writer) path() string {
	if !w.oneIn(3) {
		return "/login"
	}
	odd := pick(w.dice, "x", "x", "", "a%2fb", `a\b`, "a%5cb", "a%252fb", ";x", "..;", "%2e", "%2e%2e", "%252e%252e")
	up := mostly(w.dice, "..", "%2e%2e", ".%2E", "..;")
	slash := mostly(w.dice, "/", "%2f", `\`)
	before := pick(w.dice, "/", "/", "/", "//", "/./", "/"+odd+"/"+up+slash)
	after := pick(w.dice, "", "", "", "/", ".json", ".js", ".txt/", "%2ejs", ".a%2fb", ";x=1", "/"+odd+slash+up, "/"+odd+"/"+up+"/.")
	return before + mostly(w.dice, "login", "Login", "%6cogin") + after
}

// fields returns a login: usually one account and a password.
func (w writer) fields() (fields []field) {
	for range mostly(w.dice, 1, 0, 2, 2) {
		name := mostly(w.dice, "email", "email", "Email")
		if w.policy.hasUsername && w.oneIn(2) {
			name = "username"
		}
		fields = append(fields, field{name, pick(w.dice, w.names...)})
	}
	return append(fields, field{"password", w.password})
}

func (w writer) body() (contentType, body string) {
	switch w.IntN(12) {
	case 0:
		return "", ""
	case 1:
		return multipartType, asMultipart(w.fields())
	case 2:
		return formType, strings.Replace(asForm(w.fields()), "&", pick(w.dice, "&", ";"), 1)
	case 3, 4:
		return xmlType, asXML(w.fields())
	case 5:
		return w.twoFormats()
	case 6, 7:
		var items []string
		for range pick(w.dice, 1, 2, 2, 3, 5) {
			items = append(items, mostly(w.dice, asJSON(w.fields()), asJSON(w.fields()), "{}", "null", "7"))
		}
		return jsonType, "[" + strings.Join(items, ", ") + "]"
	case 8:
		return formType, asForm(w.fields())
	}
	return jsonType, strings.Replace(asJSON(w.fields()), `"email`, mostly(w.dice, `"email`, `"\u0065mail`), 1)
}

// twoFormats returns a body that holds one login for one parser, and another for another.
func (w writer) twoFormats() (contentType, body string) {
	form := "&" + asForm(w.fields()) + "&"
	switch w.IntN(5) {
	case 0:
		return pick(w.dice, xmlType, "text/plain"), asXML(w.fields()) + "<!--" + form + "-->"
	case 1:
		return pick(w.dice, jsonType, formType), asJSON(append(w.fields(), field{"note", form}))
	case 2:
		return multipartType, asJSON(w.fields()) + "\r\n" + asMultipart(w.fields())
	case 3:
		return multipartType, asXML(w.fields()) + "\r\n" + asMultipart(w.fields())
	}
	return jsonType, asJSON(w.fields()) + "\n" + asJSON(w.fields())
}

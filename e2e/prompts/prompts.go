// Package prompts makes large request bodies, and leaves them unfinished, for the benchmark and the soak test.
package prompts

import (
	"bytes"
	"compress/gzip"
	"math/rand/v2"
	"strings"

	"weir/e2e/harness"
)

// Size is that of every prompt, once decoded, to within a few bytes.
const Size = 15 << 20

// A Prompt is a body as it is sent.
type Prompt struct {
	Name      string
	Body      string
	IsGzipped bool
}

// Request returns a request from a client that the proxy has not seen, with an address and a key of its own.
func (p Prompt) Request(path string) harness.Request {
	address := harness.NewClientIP()
	request := harness.Request{Path: path, From: address, Token: "key-" + address, Body: p.Body, Header: harness.Header{"Content-Type": "application/json"}}
	if p.IsGzipped {
		request.Header["Content-Encoding"] = "gzip"
	}
	return request
}

// Ordinary returns a chat with one long message.
func Ordinary() Prompt {
	return Prompt{Name: "An ordinary prompt", Body: fill(`{"messages":[{"role":"user","content":"`, noise(64<<10, "etaoinshrdlu  "), `"}],"model":"m"}`)}
}

// Costly returns the prompts that give a reader the most work for their size. The first is also among the smallest to send.
func Costly() []Prompt {
	// The noise keeps gzip from shrinking a prompt more than a hundredfold, which Weir would reject unread.
	ballast := `"` + noise(208<<10, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/") + `"`
	object := `{"model":"m","user":` + ballast
	atTheTop := Prompt{Name: "Empty lists at the top level", Body: fill(`[`+ballast, `,[]`, `]`)}
	inAMember := Prompt{Name: "Empty lists in a member", Body: fill(object+`,"messages":[[]`, `,[]`, `]}`)}
	emptyStrings := Prompt{Name: "Empty strings in a member", Body: fill(object+`,"messages":[""`, `,""`, `]}`)}
	return []Prompt{
		atTheTop.gzipped(), inAMember.gzipped(), emptyStrings.gzipped(), atTheTop, inAMember, emptyStrings,
		{Name: "White space between members", Body: fill(object, " ", `}`)},
		{Name: "Commas between members", Body: fill(object, ",", `}`)},
		{Name: "A string of a form's separators", Body: fill(object+`,"prompt":"`, "&x", `"}`)},
		{Name: "A string of a form's escaped names", Body: fill(object+`,"prompt":"`, "&"+strings.Repeat("%6d", 60), `"}`)},
		{Name: "Empty strings in UTF-16", Body: fill(utf16(`{"model":"m","messages":[""`), utf16(`,""`), utf16(`]}`))},
	}
}

func fill(start, unit, end string) string {
	return start + strings.Repeat(unit, (Size-len(start)-len(end))/len(unit)) + end
}

func noise(size int, alphabet string) string {
	random, text := rand.New(rand.NewPCG(1, 1)), make([]byte, size)
	for i := range text {
		text[i] = alphabet[random.IntN(len(alphabet))]
	}
	return string(text)
}

func utf16(ascii string) string { return strings.Join(strings.Split(ascii, ""), "\x00") + "\x00" }

func (p Prompt) gzipped() Prompt {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, _ = packer.Write([]byte(p.Body)) // A bytes.Buffer takes everything.
	_ = packer.Close()
	return Prompt{Name: p.Name + ", gzipped", Body: packed.String(), IsGzipped: true}
}

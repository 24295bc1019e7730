package policies_test

import "testing"

func TestDeniedKeyIsNotToldOfABudget(t *testing.T) {
	p := start(t, "llm.json", env("LLM_BUDGETS", `{"sk-banned": "deny"}`))
	for _, path := range []string{"/v1/chat/completions", "/v1/messages"} {
		p.Refuse(post(path).JSON(`{"model": "m"}`).Header("authorization", "Bearer sk-banned")).WantHeader("x-should-retry", "false").
			WantJSON(`{"error": "denied", "message": "This request is not allowed, and trying again will not help."}`)
	}
}

"""Calls a model through two proxies with the vendors' own clients, and prints as JSON what they saw.

Each line of input is SCENARIO URL URL, and gets one line of output. The clients take seconds to import, so one process serves all the tests.
"""

import json
import sys
import time

import anthropic
import openai

HELLO = [{"role": "user", "content": "Say hello."}]


def clients(url, key, **options):
    return openai.OpenAI(base_url=url + "/v1", api_key="openai-" + key, **options), anthropic.Anthropic(base_url=url, api_key="anthropic-" + key, **options)


def total(usage):
    return usage.input_tokens + usage.cache_creation_input_tokens + usage.cache_read_input_tokens + usage.output_tokens


def usage(urls):
    """Every kind of call through each proxy. Returns the tokens that were reported for each key."""
    reported = {"openai-usage": 0, "anthropic-usage": 0}
    long_prompt = [{"role": "user", "content": "A long prompt. " * 400_000}]
    for url in urls:
        gpt, claude = clients(url, "usage", max_retries=0)
        chunks = list(gpt.chat.completions.create(model="m", messages=HELLO, stream=True, stream_options={"include_usage": True}))
        events = list(gpt.responses.create(model="m", input="Say hello.", stream=True))
        reported["openai-usage"] += sum(answer.usage.total_tokens for answer in [
            gpt.chat.completions.create(model="m", messages=HELLO),
            gpt.chat.completions.create(model="long", messages=long_prompt),
            chunks[-1],
            gpt.responses.create(model="m", input="Say hello."),
            events[-1].response,
            gpt.embeddings.create(model="m", input="Hello.", encoding_format="float"),
        ])
        with claude.messages.stream(model="m", max_tokens=70, messages=HELLO) as stream:
            reported["anthropic-usage"] += total(stream.get_final_message().usage)
        reported["anthropic-usage"] += total(claude.messages.create(model="m", max_tokens=30, messages=HELLO).usage)
    return reported


def refusals(urls):
    """Runs each client into the limit on requests, and then into its budget."""
    def ask(client, tokens=1):
        create = client.chat.completions.create if isinstance(client, openai.OpenAI) else client.messages.create
        create(model="m", max_tokens=tokens, messages=HELLO)

    def refusal(*tries):
        for client in tries:
            sent = time.monotonic()
            try:
                ask(client)
            except (openai.RateLimitError, anthropic.RateLimitError) as error:
                return error, sent
        raise AssertionError("nothing was refused")

    seen = {}
    for vendor, first, second in zip(["openai", "anthropic"], clients(urls[0], "limits", max_retries=0), clients(urls[1], "limits", max_retries=1)):
        limited, start = refusal(*[first] * 20)
        ask(second, tokens=20_000)  # Its one retry passes only if it has waited as it was told to.
        waited = time.monotonic() - start
        spent, _ = refusal(*[second] * 3)
        seen[vendor] = {
            "limited": limited.body, "retry_after": int(limited.response.headers["retry-after"]), "waited": waited,
            "spent": spent.body, "retries_when_spent": int(spent.response.request.headers["x-stainless-retry-count"]),
        }
    return seen


for line in sys.stdin:
    scenario, *proxies = line.split()
    print(json.dumps({"usage": usage, "refusals": refusals}[scenario](proxies)), flush=True)

# Prometheus alert rules for Weir. docs/operating.md says what to do about each.
# The thresholds suit a mid-sized service; set them from your own dashboard.
groups:
- name: weir
  rules:
  # Istio and Envoy Gateway leave the labels in the name, as in rule___api___result___refused___weir_decisions_total.
  # These rules record such series under the names and labels that the alerts and the dashboard read.
  - record: weir_decisions_total
    expr: |
      label_replace(
        label_replace({__name__=~"(rule|result)___.+___weir_decisions_total"}, "result", "$1", "__name__", ".*result___(.+)___weir_decisions_total"),
        "rule", "$1", "__name__", "rule___(.+?)(___result___.+)?___weir_decisions_total")
  - record: weir_failures_total
    expr: label_replace({__name__=~"rule___.+___weir_failures_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")
  - record: weir_resets_total
    expr: label_replace({__name__=~"rule___.+___weir_resets_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")
  - record: weir_locks_total
    expr: label_replace({__name__=~"rule___.+___weir_locks_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")
  - record: weir_blocks_total
    expr: label_replace({__name__=~"rule___.+___weir_blocks_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")
  - record: weir_backend_blocks_total
    expr: label_replace({__name__=~"rule___.+___weir_backend_blocks_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")
  - record: weir_unknown_plans_total
    expr: label_replace({__name__=~"rule___.+___weir_unknown_plans_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")
  - record: weir_missing_keys_total
    expr: label_replace({__name__=~"rule___.+___weir_missing_keys_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")
  - record: weir_delayed_total
    expr: label_replace({__name__=~"rule___.+___weir_delayed_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")
  - record: weir_cost_total
    expr: label_replace({__name__=~"rule___.+___weir_cost_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")
  - record: weir_estimated_cost_total
    expr: label_replace({__name__=~"rule___.+___weir_estimated_cost_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")
  - record: weir_unpriced_requests_total
    expr: label_replace({__name__=~"rule___.+___weir_unpriced_requests_total"}, "rule", "$1", "__name__", "rule___(.+)___weir_.+")

  - alert: WeirRefusalSpike
    # With "unless", a rule that has no history yet alerts too.
    expr: |
      sum by (rule) (rate(weir_decisions_total{result="refused"}[5m])) > 1
      unless
      sum by (rule) (rate(weir_decisions_total{result="refused"}[5m]))
        <= 3 * sum by (rule) (rate(weir_decisions_total{result="refused"}[1h] offset 30m))
    for: 5m
    labels: {severity: warning}
    annotations:
      summary: '{{ $labels.rule }} refuses {{ $value | printf "%.0f" }} requests a second, far more than before.'

  - alert: WeirManyLocks
    expr: sum by (rule) (increase(weir_locks_total[15m])) > 20
    labels: {severity: warning}
    annotations:
      summary: '{{ $labels.rule }} locked {{ $value | printf "%.0f" }} keys in 15 minutes.'

  # Only a lockout has weir_failures_total.
  - alert: WeirLockoutSeesNoFailures
    expr: |
      sum by (rule) (increase(weir_decisions_total{result="allowed"}[1d])) > 200
      and
      sum by (rule) (increase(weir_failures_total[1d])) == 0
    for: 15m
    labels: {severity: warning}
    annotations:
      summary: '{{ $labels.rule }} has seen hundreds of logins in a day and no failure, so its "count" may be wrong.'

  # These two use the names that policies/strict.json gives its rules.
  - alert: WeirTokenReuse
    expr: sum by (rule) (increase(weir_backend_blocks_total{rule="revoked"}[10m])) > 0
    labels: {severity: critical}
    annotations:
      summary: 'The backend reported {{ $value | printf "%.0f" }} reused refresh tokens in 10 minutes.'

  - alert: WeirManyLockedSessions
    expr: sum by (rule) (increase(weir_blocks_total{rule="refresh"}[15m])) > 20
    labels: {severity: warning}
    annotations:
      summary: '{{ $value | printf "%.0f" }} sessions were locked in 15 minutes, for refreshing too often.'

  - alert: WeirFailingOpen
    expr: sum by (rule) (rate(weir_decisions_total{result="failed_open"}[2m])) > 0
    for: 3m
    labels: {severity: critical}
    annotations:
      summary: '{{ $labels.rule }} lets requests pass uncounted, because its store fails.'

  - alert: WeirFailingClosed
    expr: sum by (rule) (rate(weir_decisions_total{result="failed_closed"}[2m])) > 0
    for: 3m
    labels: {severity: critical}
    annotations:
      summary: '{{ $labels.rule }} answers 503, because its store fails.'

  # Rules that fall back to local counts fire neither of the two alerts above.
  - alert: WeirStoreDown
    expr: max by (instance) (weir_breaker_open) > 0
    for: 3m
    labels: {severity: warning}
    annotations:
      summary: '{{ $labels.instance }} cannot reach Redis.'

  # The rest are for Kubernetes, where a missing part lets traffic pass.
  - alert: WeirNotLoaded
    expr: |
      sum by (instance) (rate(envoy_wasm_weir_absent_http_local_rate_limit_enabled[5m])) > 0
      or
      sum by (instance) (rate(envoy_http_local_rate_limit_enabled{envoy_local_http_ratelimit_prefix="wasm_weir_absent"}[5m])) > 0
    labels: {severity: critical}
    annotations:
      summary: '{{ $labels.instance }} has not loaded the module, and lets every request pass.'

  - alert: WeirPolicyNotLoaded
    expr: sum by (instance) (rate(weir_bad_policy_seconds_total[2m])) > 0
    labels: {severity: critical}
    annotations:
      summary: '{{ $labels.instance }} lacks a variable or a valid policy. It runs the last good policy, or none.'

  # Istio's agent and Envoy Gateway's controller export these counters from their first failure on, so increase() would miss it.
  - alert: WeirPullFailed
    expr: |
      sum by (instance) (
        istio_agent_wasm_config_conversion_count{result="fetch_failure"}
          unless istio_agent_wasm_config_conversion_count == istio_agent_wasm_config_conversion_count offset 1h
        or
        wasm_remote_fetch_total{status="failure"}
          unless wasm_remote_fetch_total == wasm_remote_fetch_total offset 1h
      ) > 0
    labels: {severity: critical}
    annotations:
      summary: '{{ $labels.instance }} failed to pull a WebAssembly module in the last hour.'

  # Envoy Gateway leaves out a module that it cannot get, and nothing in the proxy says so. So these two compare a Gateway with its past.
  # Its proxies have a cluster named NAMESPACE/GATEWAY.
  - record: weir_gateway_proxies
    expr: |
      count by (envoy_cluster_name) (
        envoy_cluster_membership_total{envoy_cluster_name=~"[^/]+/[^/]+"} and on (instance) weir_breaker_open)
  - alert: WeirDropped
    expr: |
      count by (envoy_cluster_name) (
        envoy_cluster_membership_total{envoy_cluster_name=~"[^/]+/[^/]+"}
          unless on (instance) (weir_breaker_open or weir_bad_policy_seconds_total))
      and last_over_time(weir_gateway_proxies[1d])
    for: 2m
    labels: {severity: critical}
    annotations:
      summary: 'The Gateway {{ $labels.envoy_cluster_name }} has had Weir in the last day, and now {{ $value }} of its proxies have none.'

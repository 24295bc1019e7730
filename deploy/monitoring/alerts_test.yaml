# Run with: promtool test rules alerts_test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
- name: a spike is a rise in refusals, over all proxies
  interval: 1m
  input_series:
  - {series: 'weir_decisions_total{rule="spike",result="refused",instance="a"}', values: 0+30x100 3300+300x19}
  - {series: 'weir_decisions_total{rule="spike",result="refused",instance="b"}', values: 0+30x100 3300+300x19}
  - {series: 'weir_decisions_total{rule="new",result="refused",instance="a"}', values: _x100 0+120x20}
  - {series: 'weir_decisions_total{rule="steady",result="refused",instance="a"}', values: 0+600x120}
  - {series: 'weir_decisions_total{rule="few",result="refused",instance="a"}', values: 0x100 30+30x19}
  - {series: 'weir_decisions_total{rule="brief",result="refused",instance="a"}', values: 0x112 900x7}
  - {series: 'weir_decisions_total{rule="busy",result="allowed",instance="a"}', values: 0x100 6000+6000x19}
  alert_rule_test:
  - {alertname: WeirRefusalSpike, eval_time: 100m, exp_alerts: []}
  - alertname: WeirRefusalSpike
    eval_time: 115m
    exp_alerts:
    - exp_labels: {rule: spike, severity: warning}
      exp_annotations: {summary: "spike refuses 10 requests a second, far more than before."}
    - exp_labels: {rule: new, severity: warning}
      exp_annotations: {summary: "new refuses 2 requests a second, far more than before."}

- name: many locks, and not a few
  interval: 1m
  input_series:
  - {series: 'weir_locks_total{rule="lockout",instance="a"}', values: 0+1x30 30x30}
  - {series: 'weir_locks_total{rule="lockout",instance="b"}', values: 0+1x30 30x30}
  - {series: 'weir_locks_total{rule="quiet",instance="a"}', values: 0+1x60}
  alert_rule_test:
  - alertname: WeirManyLocks
    eval_time: 20m
    exp_alerts:
    - exp_labels: {rule: lockout, severity: warning}
      exp_annotations: {summary: lockout locked 30 keys in 15 minutes.}
  - {alertname: WeirManyLocks, eval_time: 50m, exp_alerts: []}

- name: a lockout with logins and no failure, and not one that is quiet or works, nor a rate limit
  interval: 1m
  input_series:
  - {series: 'weir_decisions_total{rule="blind",result="allowed",instance="a"}', values: 0+10x120}
  - {series: 'weir_failures_total{rule="blind",instance="a"}', values: 0x99 1x20}
  - {series: 'weir_decisions_total{rule="works",result="allowed",instance="a"}', values: 0+10x120}
  - {series: 'weir_failures_total{rule="works",instance="a"}', values: 0x120}
  - {series: 'weir_failures_total{rule="works",instance="b"}', values: 0x9 1x110}
  - {series: 'weir_decisions_total{rule="quiet",result="allowed",instance="a"}', values: 0+1x120}
  - {series: 'weir_failures_total{rule="quiet",instance="a"}', values: 0x120}
  - {series: 'weir_decisions_total{rule="api",result="allowed",instance="a"}', values: 0+600x120}
  alert_rule_test:
  - {alertname: WeirLockoutSeesNoFailures, eval_time: 15m, exp_alerts: []}
  - alertname: WeirLockoutSeesNoFailures
    eval_time: 60m
    exp_alerts:
    - exp_labels: {rule: blind, severity: warning}
      exp_annotations: {summary: 'blind has seen hundreds of logins in a day and no failure, so its "count" may be wrong.'}
  - {alertname: WeirLockoutSeesNoFailures, eval_time: 110m, exp_alerts: []}

- name: a reused token, and not a session that was revoked for its breaches
  interval: 1m
  input_series:
  - {series: 'weir_backend_blocks_total{rule="revoked",instance="a"}', values: 0x19 1x40}
  - {series: 'weir_backend_blocks_total{rule="revoked",instance="b"}', values: 0x19 1x40}
  - {series: 'weir_backend_blocks_total{rule="other",instance="a"}', values: 0+1x60}
  - {series: 'weir_blocks_total{rule="revoked",instance="a"}', values: 0+1x60}
  alert_rule_test:
  - {alertname: WeirTokenReuse, eval_time: 19m, exp_alerts: []}
  - alertname: WeirTokenReuse
    eval_time: 21m
    exp_alerts:
    - exp_labels: {rule: revoked, severity: critical}
      exp_annotations: {summary: The backend reported 2 reused refresh tokens in 10 minutes.}
  - {alertname: WeirTokenReuse, eval_time: 35m, exp_alerts: []}

- name: many locked sessions, and not a few, nor other blocks
  interval: 1m
  input_series:
  - {series: 'weir_blocks_total{rule="refresh",instance="a"}', values: 0+1x60}
  - {series: 'weir_blocks_total{rule="refresh",instance="b"}', values: 0+1x30 30x30}
  - {series: 'weir_blocks_total{rule="flood",instance="a"}', values: 0+9x60}
  alert_rule_test:
  - alertname: WeirManyLockedSessions
    eval_time: 20m
    exp_alerts:
    - exp_labels: {rule: refresh, severity: warning}
      exp_annotations: {summary: "30 sessions were locked in 15 minutes, for refreshing too often."}
  - {alertname: WeirManyLockedSessions, eval_time: 50m, exp_alerts: []}

- name: an outage, and not a blip
  interval: 30s
  input_series:
  - {series: 'weir_decisions_total{rule="api",result="failed_open"}', values: 0x10 5x10 10+5x19 105x20}
  - {series: 'weir_decisions_total{rule="otp",result="failed_closed"}', values: 0x10 5x10 10+5x19 105x20}
  - {series: 'weir_breaker_open{instance="a"}', values: 0x10 1 0x9 1x19 0x20}
  - {series: 'weir_breaker_open{instance="b"}', values: 0x60}
  alert_rule_test:
  - {alertname: WeirFailingOpen, eval_time: 6m, exp_alerts: []}
  - {alertname: WeirFailingClosed, eval_time: 6m, exp_alerts: []}
  - {alertname: WeirStoreDown, eval_time: 6m, exp_alerts: []}
  - alertname: WeirFailingOpen
    eval_time: 15m
    exp_alerts:
    - exp_labels: {rule: api, severity: critical}
      exp_annotations: {summary: "api lets requests pass uncounted, because its store fails."}
  - alertname: WeirFailingClosed
    eval_time: 15m
    exp_alerts:
    - exp_labels: {rule: otp, severity: critical}
      exp_annotations: {summary: "otp answers 503, because its store fails."}
  - alertname: WeirStoreDown
    eval_time: 15m
    exp_alerts:
    - exp_labels: {instance: a, severity: warning}
      exp_annotations: {summary: a cannot reach Redis.}
  - {alertname: WeirFailingOpen, eval_time: 25m, exp_alerts: []}
  - {alertname: WeirStoreDown, eval_time: 25m, exp_alerts: []}

- name: labels that Istio or Envoy Gateway has left in the name
  interval: 1m
  input_series:
  - {series: 'rule___my_api___result___failed_open___weir_decisions_total{instance="a"}', values: 0+60x20}
  - {series: 'rule___my_api___result___allowed___weir_decisions_total{instance="a"}', values: 0+60x20}
  - {series: 'result___failed_closed___weir_decisions_total{instance="b",rule="otp"}', values: 0+60x20}
  - {series: 'rule___login___weir_decisions_total{instance="c",result="failed_closed"}', values: 0+60x20}
  alert_rule_test:
  - alertname: WeirFailingOpen
    eval_time: 10m
    exp_alerts:
    - exp_labels: {rule: my_api, severity: critical}
      exp_annotations: {summary: "my_api lets requests pass uncounted, because its store fails."}
  - alertname: WeirFailingClosed
    eval_time: 10m
    exp_alerts:
    - exp_labels: {rule: otp, severity: critical}
      exp_annotations: {summary: "otp answers 503, because its store fails."}
    - exp_labels: {rule: login, severity: critical}
      exp_annotations: {summary: "login answers 503, because its store fails."}

- name: a failed pull, from the first one on and for an hour
  interval: 1m
  input_series:
  - {series: 'istio_agent_wasm_config_conversion_count{result="fetch_failure",instance="once"}', values: _x5 1x120}
  - {series: 'istio_agent_wasm_config_conversion_count{result="success",instance="fine"}', values: 0+1x125}
  - {series: 'wasm_remote_fetch_total{status="failure",reason="fetch_error",instance="again"}', values: _x5 1x60 2x60}
  alert_rule_test:
  - {alertname: WeirPullFailed, eval_time: 3m, exp_alerts: []}
  - alertname: WeirPullFailed
    eval_time: 10m
    exp_alerts:
    - exp_labels: {instance: once, severity: critical}
      exp_annotations: {summary: once failed to pull a WebAssembly module in the last hour.}
    - exp_labels: {instance: again, severity: critical}
      exp_annotations: {summary: again failed to pull a WebAssembly module in the last hour.}
  - alertname: WeirPullFailed
    eval_time: 100m
    exp_alerts:
    - exp_labels: {instance: again, severity: critical}
      exp_annotations: {summary: again failed to pull a WebAssembly module in the last hour.}

- name: a Gateway that has lost Weir, across new pods and for a day
  interval: 1m
  input_series:
  - {series: 'envoy_cluster_membership_total{envoy_cluster_name="default/eg",instance="old"}', values: 1x20 stale}
  - {series: 'envoy_cluster_membership_total{envoy_cluster_name="httproute/default/app/rule/0",instance="old"}', values: 1x20 stale}
  - {series: 'weir_breaker_open{instance="old"}', values: 0x10 stale}
  - {series: 'envoy_cluster_membership_total{envoy_cluster_name="default/eg",instance="new"}', values: _x21 1x1500}
  - {series: 'envoy_cluster_membership_total{envoy_cluster_name="default/never",instance="never"}', values: 1x1500}
  - {series: 'envoy_cluster_membership_total{envoy_cluster_name="default/bad-policy",instance="bad"}', values: 1x1500}
  - {series: 'weir_breaker_open{instance="bad"}', values: 0x10 stale}
  - {series: 'weir_bad_policy_seconds_total{instance="bad"}', values: _x11 0+60x1500}
  alert_rule_test:
  - {alertname: WeirDropped, eval_time: 12m, exp_alerts: []}
  - alertname: WeirDropped
    eval_time: 14m
    exp_alerts: &dropped
    - exp_labels: {envoy_cluster_name: default/eg, severity: critical}
      exp_annotations: {summary: "The Gateway default/eg has had Weir in the last day, and now 1 of its proxies have none."}
  - {alertname: WeirDropped, eval_time: 23h, exp_alerts: *dropped}
  - {alertname: WeirDropped, eval_time: 25h, exp_alerts: []}

# Weir in a service's sidecars, each counting for itself. Written by:
#
#   weir render wasmplugin deploy/istio/policy.json --wasm oci://registry.example.com/weir:v1 --sidecar --namespace shop --selector app=api --env WEIR_PREFIX=shop-api

apiVersion: extensions.istio.io/v1alpha1
kind: WasmPlugin
metadata:
  name: weir
  namespace: shop
spec:
  selector:
    matchLabels:
      app: api
  match:
  - mode: SERVER # what comes in, not what the pod sends
  url: "oci://registry.example.com/weir:v1"
  phase: STATS # after authentication and authorization, so that claims are verified
  failStrategy: FAIL_RELOAD
  vmConfig:
    env:
    - {name: LOCKOUT_IP_LIMIT, valueFrom: HOST}
    - {name: WEIR_SECRET, valueFrom: HOST}
  pluginConfig:
    store:
      prefix: "${RENDERED_WEIR_PREFIX:-shop-api}"
    secret: "${WEIR_SECRET:-}"
    exempt:
    - "GET /health"
    rules:
    - name: api
      key: "claim:sub|ip"
      limit: "300/1m"
    - name: lockout
      match: "POST /auth/login"
      key:
      - "body:email"
      - ip
      limit: "5/15m"
      count:
        status:
        - 401
        - 403
      reset:
        status:
        - "2xx"
    - name: lockout_ip
      match: "POST /auth/login"
      key: ip
      limit: "${LOCKOUT_IP_LIMIT:-100/15m}"
      count:
        status:
        - 401
        - 403

# Weir in a service's sidecars, each counting for itself. Written by:
#
#   weir render wasmplugin deploy/istio/policy.json --wasm oci://registry.example.com/weir:v1 --sidecar --namespace shop --selector app=api --env WEIR_PREFIX=shop-api

# To apply this, and delete what is no longer part of it:
#   kubectl apply -f - --prune -l weir/install=weir.sidecar.app.api --prune-allowlist networking.istio.io/v1alpha3/EnvoyFilter --prune-allowlist extensions.istio.io/v1alpha1/WasmPlugin
# To remove it:
#   kubectl -n shop delete istio-io -l weir/install=weir.sidecar.app.api
apiVersion: extensions.istio.io/v1alpha1
kind: WasmPlugin
metadata:
  name: weir.sidecar.app.api
  namespace: shop
  labels:
    app.kubernetes.io/managed-by: weir
    weir/install: weir.sidecar.app.api
    weir/name: weir
spec:
  selector:
    matchLabels:
      app: api
  match:
  - mode: SERVER # what comes in, not what the pod sends
  phase: STATS # after authentication and authorization, so that claims are verified
  url: "oci://registry.example.com/weir:v1"
  failStrategy: FAIL_OPEN
  pluginName: weir_fail_open # if the policy does not load, keep the last one that did, or else let requests pass
  vmConfig:
    env:
    - {name: WEIR_POD_VARIABLES, value: "LOCKOUT_IP_LIMIT,WEIR_SECRET"}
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

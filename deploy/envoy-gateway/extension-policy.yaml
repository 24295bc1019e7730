# Weir on Envoy Gateway, each replica counting for itself, with the claims that the JWT provider named example has verified. Written by:
#
#   weir render envoy-gateway deploy/istio/policy.json --wasm oci://registry.example.com/weir:v1 --gateway eg --jwt-provider example

apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyExtensionPolicy
metadata:
  name: weir
  namespace: default
spec:
  targetRefs:
  - group: gateway.networking.k8s.io
    kind: Gateway
    name: eg
  wasm:
  - name: weir
    failOpen: true
    code:
      type: Image
      image:
        url: "registry.example.com/weir:v1"
    env:
      hostKeys:
      - LOCKOUT_IP_LIMIT
      - WEIR_PREFIX
      - WEIR_SECRET
    config:
      jwt:
        metadata_key: example
      store:
        prefix: "${WEIR_PREFIX:-}"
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

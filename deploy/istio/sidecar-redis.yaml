# Weir in a service's sidecars, all sharing their counts through Redis, under a prefix that the gateway does not use. Written by:
#
#   weir render istio deploy/istio/policy.json --wasm oci://registry.example.com/weir:v1 --sidecar --namespace shop --selector app=api --env WEIR_PREFIX=shop-api --redis redis.weir.svc.cluster.local:6379 --redis-password-env REDIS_PASSWORD

apiVersion: networking.istio.io/v1alpha3
kind: EnvoyFilter
metadata:
  name: weir
  namespace: shop
spec:
  workloadSelector:
    labels:
      app: api
  configPatches:
  # Last before the router: after authentication, so that claims are verified, and after CORS, so that a browser may read a 429.
  - applyTo: HTTP_FILTER
    match:
      context: SIDECAR_INBOUND
      listener:
        filterChain:
          filter:
            name: envoy.filters.network.http_connection_manager
            subFilter: {name: envoy.filters.http.router}
    patch:
      operation: INSERT_BEFORE
      value:
        name: weir
        config_discovery:
          config_source: {ads: {}, initial_fetch_timeout: 0s}
          type_urls:
          - type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm

  # Istio's agent downloads the module for an extension config, though not for a filter that is written inline.
  - applyTo: EXTENSION_CONFIG
    patch:
      operation: ADD
      value:
        name: weir
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
          config:
            name: weir
            failure_policy: FAIL_RELOAD
            allow_on_headers_stop_iteration: true # goes with the policy's body.hold_headers
            vm_config:
              vm_id: weir
              runtime: envoy.wasm.runtime.v8
              code:
                remote:
                  http_uri: {uri: "oci://registry.example.com/weir:v1", cluster: _, timeout: 30s}
              configuration: # a digest of the variables: before 1.39, Envoy keeps its old VM, and their old values, unless this changes
                "@type": type.googleapis.com/google.protobuf.StringValue
                value: "0e6008a29a29ccbd"
              environment_variables:
                key_values:
                  WEIR_PREFIX: shop-api
                host_env_keys:
                - LOCKOUT_IP_LIMIT
                - WEIR_SECRET
            configuration:
              "@type": type.googleapis.com/google.protobuf.StringValue
              value: |-
                {
                  "body": {"hold_headers": true},
                  "store": {"type": "redis", "cluster": "weir_redis", "prefix": "${WEIR_PREFIX:-}"},
                  "secret": "${WEIR_SECRET:-}",
                  "exempt": ["GET /health"],
                  "rules": [
                    {"name": "api", "key": "claim:sub|ip", "limit": "300/1m"},
                    {"name": "lockout", "match": "POST /auth/login", "key": ["body:email", "ip"], "limit": "5/15m",
                     "count": {"status": [401, 403]}, "reset": {"status": ["2xx"]}},
                    {"name": "lockout_ip", "match": "POST /auth/login", "key": "ip", "limit": "${LOCKOUT_IP_LIMIT:-100/15m}",
                     "count": {"status": [401, 403]}}
                  ]
                }

  # An HBONE tunnel is not a request. Those inside it pass Weir on another listener.
  - applyTo: HTTP_FILTER
    match:
      context: SIDECAR_INBOUND
      listener:
        name: connect_terminate
        filterChain:
          filter:
            name: envoy.filters.network.http_connection_manager
            subFilter: {name: weir}
    patch:
      operation: REMOVE

  # The bridge: Weir's callouts arrive here as HTTP, and leave as Redis commands.
  - applyTo: LISTENER
    match: {context: SIDECAR_OUTBOUND}
    patch:
      operation: ADD
      value:
        name: weir_redis
        internal_listener: {}
        listener_filters: # keeps Envoy from entering the VM while the filter is running in it
        - name: envoy.filters.listener.http_inspector
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.listener.http_inspector.v3.HttpInspector
        filter_chains:
        - filters:
          - name: weir-shared-bridge
            config_discovery:
              config_source: {ads: {}, initial_fetch_timeout: 0s}
              type_urls:
              - type.googleapis.com/envoy.extensions.filters.network.wasm.v3.Wasm
          - name: envoy.filters.network.redis_proxy
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3.RedisProxy
              stat_prefix: weir_redis
              settings:
                op_timeout: 1s
              custom_commands: [xread] # with which Weir ends a connection to a replica
              prefix_routes: {catch_all_route: {cluster: weir_redis_upstream}}

  - applyTo: CLUSTER
    match: {context: SIDECAR_OUTBOUND}
    patch:
      operation: ADD
      value:
        name: weir_redis
        connect_timeout: 1s
        typed_extension_protocol_options:
          envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
            "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
            explicit_http_config: {http_protocol_options: {}}
            common_http_protocol_options: {max_connection_duration: 10s} # a connection keeps a replaced VM in memory
        circuit_breakers: # by default, Envoy answers 503 beyond 1,024 of each
          thresholds:
          - {max_connections: 1000000000, max_pending_requests: 1000000000, max_requests: 1000000000}
        load_assignment:
          cluster_name: weir_redis
          endpoints:
          - lb_endpoints:
            - endpoint: {address: {envoy_internal_address: {server_listener_name: weir_redis}}}

  # A spare bridge, whose connections are new when a failover has left the first one's on a replica.
  - applyTo: LISTENER
    match: {context: SIDECAR_OUTBOUND}
    patch:
      operation: ADD
      value:
        name: weir_redis_spare
        internal_listener: {}
        listener_filters: # keeps Envoy from entering the VM while the filter is running in it
        - name: envoy.filters.listener.http_inspector
          typed_config:
            "@type": type.googleapis.com/envoy.extensions.filters.listener.http_inspector.v3.HttpInspector
        filter_chains:
        - filters:
          - name: weir-shared-bridge
            config_discovery:
              config_source: {ads: {}, initial_fetch_timeout: 0s}
              type_urls:
              - type.googleapis.com/envoy.extensions.filters.network.wasm.v3.Wasm
          - name: envoy.filters.network.redis_proxy
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3.RedisProxy
              stat_prefix: weir_redis_spare
              settings:
                op_timeout: 1s
              custom_commands: [xread] # with which Weir ends a connection to a replica
              prefix_routes: {catch_all_route: {cluster: weir_redis_upstream}}

  - applyTo: CLUSTER
    match: {context: SIDECAR_OUTBOUND}
    patch:
      operation: ADD
      value:
        name: weir_redis_spare
        connect_timeout: 1s
        typed_extension_protocol_options:
          envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
            "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
            explicit_http_config: {http_protocol_options: {}}
            common_http_protocol_options: {max_connection_duration: 10s} # a connection keeps a replaced VM in memory
        circuit_breakers: # by default, Envoy answers 503 beyond 1,024 of each
          thresholds:
          - {max_connections: 1000000000, max_pending_requests: 1000000000, max_requests: 1000000000}
        load_assignment:
          cluster_name: weir_redis_spare
          endpoints:
          - lb_endpoints:
            - endpoint: {address: {envoy_internal_address: {server_listener_name: weir_redis_spare}}}

  - applyTo: EXTENSION_CONFIG
    patch:
      operation: ADD
      value:
        name: weir-shared-bridge
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.wasm.v3.Wasm
          config:
            name: weir-bridge
            failure_policy: FAIL_RELOAD # until it is back, the policy's on_store_error applies
            vm_config: # the same as the filter's, so that they share a VM
              vm_id: weir
              runtime: envoy.wasm.runtime.v8
              code:
                remote:
                  http_uri: {uri: "oci://registry.example.com/weir:v1", cluster: _, timeout: 30s}
              configuration: # a digest of the variables: before 1.39, Envoy keeps its old VM, and their old values, unless this changes
                "@type": type.googleapis.com/google.protobuf.StringValue
                value: "0e6008a29a29ccbd"
              environment_variables:
                key_values:
                  WEIR_PREFIX: shop-api
                host_env_keys:
                - LOCKOUT_IP_LIMIT
                - WEIR_SECRET
            configuration:
              "@type": type.googleapis.com/google.protobuf.StringValue
              value: '{"role": "redis_bridge"}'

  - applyTo: CLUSTER
    match: {context: SIDECAR_OUTBOUND}
    patch:
      operation: ADD
      value:
        name: weir_redis_upstream
        type: STRICT_DNS
        dns_lookup_family: V4_PREFERRED
        connect_timeout: 1s
        load_assignment:
          cluster_name: weir_redis_upstream
          endpoints:
          - lb_endpoints:
            - endpoint: {address: {socket_address: {address: redis.weir.svc.cluster.local, port_value: 6379}}}
        typed_extension_protocol_options:
          envoy.filters.network.redis_proxy:
            "@type": type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3.RedisProtocolOptions
            auth_password: {environment_variable: REDIS_PASSWORD}

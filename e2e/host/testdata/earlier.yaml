# What weir render envoy wrote in commit 0f852af, for a policy of 5/h on Redis. Its bridge has a VM of its own.
static_resources:
  listeners:
  - name: ingress
    address: {socket_address: {address: "127.0.0.1", port_value: 10000}}
    filter_chains:
    - filters:
      - name: envoy.filters.network.http_connection_manager
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: ingress
          use_remote_address: true
          xff_num_trusted_hops: 0 # how many proxies stand in front of this one
          server_header_transformation: PASS_THROUGH
          stream_idle_timeout: 0s # none
          request_headers_timeout: 300s
          max_request_headers_kb: 256
          common_http_protocol_options: {max_headers_count: 1024}
          upgrade_configs:
          - upgrade_type: websocket
          http_protocol_options:
            enable_trailers: true
            accept_http_10: true
            default_host_for_http_10: "127.0.0.1:8080"
            ignore_http_11_upgrade: [{prefix: TLS/, ignore_case: true}] # some Java clients offer it with every GET
          http_filters:
          - name: weir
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
                    local: {filename: /weir.wasm}
                configuration:
                  "@type": type.googleapis.com/google.protobuf.StringValue
                  value: |-
                    {"body": {"hold_headers": true}, "store": {"type": "redis", "cluster": "weir_redis", "timeout": "20s"}, "on_store_error": "deny", "rules": [{"name": "api", "limit": "5/h", "algorithm": "anchored_window"}]}
          - name: envoy.filters.http.router
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
          route_config:
            virtual_hosts:
            - name: backend
              domains: ["*"]
              routes:
              - name: default
                match: {prefix: /, grpc: {}} # gRPC needs HTTP/2
                route: {cluster: backend_client_protocol, timeout: 0s}
              - name: default
                match: {prefix: /}
                route: {cluster: backend, timeout: 0s}

  # The bridge: Weir's callouts arrive here as HTTP, and leave as Redis commands.
  - name: weir_redis
    internal_listener: {}
    filter_chains:
    - filters:
      - name: envoy.filters.network.wasm
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.wasm.v3.Wasm
          config:
            name: weir-bridge
            failure_policy: FAIL_RELOAD # until it is back, the policy's on_store_error applies
            vm_config:
              vm_id: weir-bridge
              runtime: envoy.wasm.runtime.v8
              code:
                local: {filename: /weir.wasm}
            configuration:
              "@type": type.googleapis.com/google.protobuf.StringValue
              value: '{"role": "redis_bridge"}'
      - name: envoy.filters.network.redis_proxy
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.redis_proxy.v3.RedisProxy
          stat_prefix: weir_redis
          settings:
            op_timeout: 20s
          prefix_routes: {catch_all_route: {cluster: weir_redis_upstream}}

  clusters:
  - name: backend
    connect_timeout: 10s
    load_assignment:
      cluster_name: backend
      endpoints:
      - lb_endpoints:
        - endpoint: {address: {socket_address: {address: "127.0.0.1", port_value: 8080}}}
    circuit_breakers: # by default, Envoy answers 503 beyond 1,024 of each
      thresholds:
      - {max_connections: 1000000000, max_pending_requests: 1000000000, max_requests: 1000000000}
    typed_extension_protocol_options:
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
        "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
        common_http_protocol_options: {max_headers_count: 1024, max_response_headers_kb: 256}
        explicit_http_config: {http_protocol_options: {enable_trailers: true}}
  - name: backend_client_protocol
    connect_timeout: 10s
    load_assignment:
      cluster_name: backend_client_protocol
      endpoints:
      - lb_endpoints:
        - endpoint: {address: {socket_address: {address: "127.0.0.1", port_value: 8080}}}
    circuit_breakers: # by default, Envoy answers 503 beyond 1,024 of each
      thresholds:
      - {max_connections: 1000000000, max_pending_requests: 1000000000, max_requests: 1000000000}
    typed_extension_protocol_options:
      envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
        "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
        common_http_protocol_options: {max_headers_count: 1024, max_response_headers_kb: 256}
        use_downstream_protocol_config:
          http_protocol_options: {enable_trailers: true}
          http2_protocol_options:
            # Before a new connection's settings arrive, Envoy would open more streams than servers allow.
            max_concurrent_streams: 100
            # Go's server acknowledges a frame of 1 MiB in steps of 4 KiB, which Envoy 1.36 would take for a flood.
            max_inbound_window_update_frames_per_data_frame_sent: 4096
  - name: weir_redis
    connect_timeout: 1s
    load_assignment:
      cluster_name: weir_redis
      endpoints:
      - lb_endpoints:
        - endpoint: {address: {envoy_internal_address: {server_listener_name: weir_redis}}}
  - name: weir_redis_upstream
    connect_timeout: 1s
    load_assignment:
      cluster_name: weir_redis_upstream
      endpoints:
      - lb_endpoints:
        - endpoint: {address: {socket_address: {address: "127.0.0.1", port_value: 6379}}}

bootstrap_extensions:
- name: envoy.bootstrap.internal_listener
  typed_config:
    "@type": type.googleapis.com/envoy.extensions.bootstrap.internal_listener.v3.InternalListener

# Turns parts of Weir's metric names into Prometheus labels.
stats_config:
  stats_tags:
  - {tag_name: rule, regex: '(rule=\.=(.*?);\.;)'}
  - {tag_name: result, regex: '(result=\.=(.*?);\.;)'}

overload_manager:
  resource_monitors:
  - name: envoy.resource_monitors.global_downstream_max_connections
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
      max_active_downstream_connections: 50000

admin:
  address: {socket_address: {address: "127.0.0.1", port_value: 9901}}

# Weir in front of a stand-in backend, on 127.0.0.1:10000: five requests a minute to /api/,
# and a lockout after three wrong passwords. From this directory:
#
#   func-e run -c envoy.yaml      (or: envoy -c envoy.yaml)
#
# To write a file like this one for your own policy and service, see: weir render envoy --help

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
            default_host_for_http_10: localhost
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
                    local: {filename: dist/weir.wasm}
                configuration:
                  "@type": type.googleapis.com/google.protobuf.StringValue
                  value: |-
                    {
                      "body": {"hold_headers": true},
                      "rules": [
                        {"name": "api", "match": "/api/", "key": "ip", "limit": "5/1m", "algorithm": "sliding_log"},
                        {"name": "lockout", "match": "POST /auth/login", "key": ["body:email", "ip"], "limit": "3/15m",
                         "count": {"status": [401]}, "reset": {"status": ["2xx"]}},
                        {"name": "lockout_ip", "match": "POST /auth/login", "key": "ip", "limit": "100/15m",
                         "count": {"status": [401]}}
                      ]
                    }
          - name: envoy.filters.http.router
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
          route_config:
            virtual_hosts:
            - name: backend
              domains: ["*"]
              routes:
              - name: default
                match: {prefix: /}
                route: {cluster: backend, timeout: 0s}

  # A stand-in for your service. A POST to a login path needs the password open-sesame.
  - name: stand_in
    internal_listener: {}
    filter_chains:
    - filters:
      - name: envoy.filters.network.http_connection_manager
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
          stat_prefix: stand_in
          route_config: {}
          http_filters:
          - name: envoy.filters.http.lua
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
              default_source_code:
                inline_string: |
                  function envoy_on_request(request)
                    local status, reply = "200", '{"ok":true}\n'
                    local headers = request:headers()
                    if headers:get(":method") == "POST" and headers:get(":path"):lower():find("login") then
                      local body = request:body(true)
                      if not body:getBytes(0, body:length()):find("open-sesame", 1, true) then
                        status, reply = "401", '{"error":"wrong_password"}\n'
                      end
                    end
                    request:respond({[":status"] = status, ["content-type"] = "application/json"}, reply)
                  end
          - name: envoy.filters.http.router
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
  - name: backend
    load_assignment:
      cluster_name: backend
      endpoints:
      - lb_endpoints:
        - endpoint: {address: {envoy_internal_address: {server_listener_name: stand_in}}}

bootstrap_extensions:
- name: envoy.bootstrap.internal_listener
  typed_config:
    "@type": type.googleapis.com/envoy.extensions.bootstrap.internal_listener.v3.InternalListener

# Turns parts of Weir's metric names into Prometheus labels.
stats_config:
  stats_tags:
  - {tag_name: rule, regex: '(rule=\.=(.*?);\.;)'}
  - {tag_name: result, regex: '(result=\.=(.*?);\.;)'}

# Gives back the memory that compiling the module, or a burst of large bodies, has left free.
memory_allocator_manager: {bytes_to_release: 33554432, memory_release_interval: 1s}

overload_manager:
  resource_monitors:
  - name: envoy.resource_monitors.global_downstream_max_connections
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig
      max_active_downstream_connections: 50000

admin:
  address: {socket_address: {address: "127.0.0.1", port_value: 9901}}

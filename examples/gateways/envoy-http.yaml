# Envoy on port 10000, in front of an API on 8080, asking Postern's HTTP listener on 8181.
# Prefer envoy.yaml: this mode has no context_extensions, no metadata and no query rewriting.
static_resources:
  listeners:
    - address: {socket_address: {address: 127.0.0.1, port_value: 10000}}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: api
                route_config:
                  virtual_hosts:
                    - {name: api, domains: ["*"], routes: [{match: {prefix: /}, route: {cluster: api}}]}
                http_filters:
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      http_service:
                        server_uri: {uri: "http://postern", cluster: postern, timeout: 5s}
                        path_prefix: /forward-auth/envoy
                        authorization_response:
                          allowed_upstream_headers:
                            patterns: [{prefix: x-postern-}, {prefix: x-okapi-}]
                      # Postern cannot refuse a method override, say, that it is not shown.
                      allowed_headers:
                        patterns: [{safe_regex: {regex: "[^:].*"}}]
                      disallowed_headers:
                        patterns: [{exact: content-length}, {exact: expect}]
                      status_on_error: {code: ServiceUnavailable}
                      with_request_body: {max_request_bytes: 1048576, allow_partial_message: true}
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: api
      load_assignment:
        cluster_name: api
        endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8080}}}}]}]
    - name: postern
      load_assignment:
        cluster_name: postern
        endpoints: [{lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 8181}}}}]}]

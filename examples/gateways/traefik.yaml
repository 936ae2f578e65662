# Traefik 3's dynamic configuration, in front of an API on 8080, asking Postern's HTTP listener on 8181.
# Run it with: traefik --entryPoints.web.address=127.0.0.1:10000 --providers.file.filename=traefik.yaml
# The tests send Postern what Traefik's documentation describes; they do not run Traefik.
http:
  routers:
    api:
      rule: PathPrefix(`/`)
      middlewares: [postern, no-okapi-internals]
      service: api
  middlewares:
    postern:
      forwardAuth:
        address: http://127.0.0.1:8181/forward-auth/traefik
        # With `true`, a client could say which URL is to be checked.
        trustForwardHeader: false
        # Routes with a `body` also need `forwardBody: true` and a `maxBodySize`.
        # Each of these replaces the client's own. Leave none out.
        authResponseHeaders:
          - X-Postern-User
          - X-Postern-Tenant
          - X-Postern-Permission
          - X-Postern-Resource
          - X-Postern-Units
          - X-Postern-Filter
          - X-Postern-Shadow
          - X-Okapi-User-Id
          - X-Okapi-Tenant
          - X-Okapi-Permissions
    no-okapi-internals:
      headers:
        customRequestHeaders:
          X-Okapi-Permissions-Required: ""
          X-Okapi-Permissions-Desired: ""
          X-Okapi-Module-Permissions: ""
          X-Okapi-Extra-Permissions: ""
          X-Okapi-Module-Tokens: ""
          X-Okapi-Filter: ""
  services:
    api:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8080

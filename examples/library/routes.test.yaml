postern_tests: 1
tests:
  - {user: ben, request: GET /orders/9000, expect: allow}
  - {user: joe, request: GET /orders/9000, expect: deny, reason: not_a_member}
  - {user: joe, request: DELETE /orders/1000, expect: deny, reason: not_granted}
  - {request: GET /status, expect: allow}
  - {request: GET /orders, expect: deny, reason: unauthenticated}
  - {user: bob, request: PATCH /orders/1000, expect: deny, reason: no_route}

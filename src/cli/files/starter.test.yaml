# What the policy beside this file must decide. `postern test` checks it.
postern_tests: 1

tests:
  - name: a reader can view a document that is in no unit
    user: bob
    permission: documents.get
    resource: {type: document, id: handbook}
    expect: allow
  - name: finance keeps its documents to its members
    user: bob
    permission: documents.get
    resource: {type: document, id: budget}
    expect: deny
  - {user: alice, request: PUT /documents/budget, expect: allow}
  - {user: bob, request: PUT /documents/handbook, expect: deny}
  - {name: the status page is public, request: GET /status, expect: allow}

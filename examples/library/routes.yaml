# The library's API, for a gateway in front of it. A request that matches no route is denied.
postern: 1

routes:
  - {method: [GET, HEAD], path: /status, public: true}

  # The API adds the clause in the x-postern-filter header to its own query.
  - method: GET
    path: /orders
    permission: orders.collection.get
    filter: {type: order, format: sql}
  - method: POST
    path: /orders
    permission: orders.item.post
    resource: {type: order}
    body: {units: acqUnitIds}
  - method: [GET, HEAD]
    path: /orders/{id}
    permission: orders.item.get
    resource: {type: order, id: "{id}"}
  - method: PUT
    path: /orders/{id}
    permission: orders.item.put
    resource: {type: order, id: "{id}"}
    body: {units: acqUnitIds}
  - method: DELETE
    path: /orders/{id}
    permission: orders.item.delete
    resource: {type: order, id: "{id}"}

  # This list speaks CQL, so its `query` is rewritten and the API needs no change at all.
  - method: GET
    path: /order-lines
    permission: orders.po-lines.item.get
    filter: {type: order-line, parameter: query}
  - method: GET
    path: /order-lines/{id}
    permission: orders.po-lines.item.get
    resource: {type: order-line, id: "{id}"}

postern_tests: 1
tests:
  - name: Anyone with the permission reads main's orders
    user: joe
    permission: orders.item.get
    resource: {type: order, id: "8675"}
    expect: allow
  - name: Law keeps its orders to its members
    user: joe
    permission: orders.item.get
    resource: {type: order, id: "9000"}
    expect: deny
    reason: not_a_member
  - name: An order line is as closed as its order
    user: bob
    permission: orders.po-lines.item.get
    resource: {type: order-line, id: "9000-1"}
    expect: deny
    reason: not_a_member
  - name: Of two units the less restrictive wins
    user: joe
    permission: orders.item.get
    resource: {type: order, id: "8309"}
    expect: allow
  - name: Brenda buys for main
    user: brenda
    permission: orders.item.put
    resource: {type: order, id: "8675"}
    expect: allow
  - name: Brenda's membership of law does not make her its buyer
    user: brenda
    permission: orders.item.put
    resource: {type: order, id: "9000"}
    expect: deny
    reason: out_of_scope
  - name: An order in no unit is open to every buyer
    user: ben
    permission: orders.item.delete
    resource: {type: order, facts: {units: []}}
    expect: allow
  - {user: joe, permission: orders.item.put, expect: deny, reason: not_granted}
  - {permission: orders.item.get, expect: deny}

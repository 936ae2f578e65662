# A library with two acquisition units. Anyone may read main's orders; law keeps its own to itself.
postern: 1

permissions:
  - {name: orders.collection.get, display_name: "Orders: search orders"}
  - {name: orders.item.get, display_name: "Orders: view an order"}
  - {name: orders.item.post, display_name: "Orders: create an order"}
  - {name: orders.item.put, display_name: "Orders: edit an order"}
  - {name: orders.item.delete, display_name: "Orders: delete an order"}
  - {name: orders.po-lines.item.get, display_name: "Orders: view an order line"}
  - {name: orders.po-lines.item.put, display_name: "Orders: edit an order line"}
  - {name: orders.units.assign, display_name: "Orders: put a new order in units"}
  - {name: orders.units.manage, display_name: "Orders: move an order between units"}
  - name: orders.view
    display_name: "Orders: view orders and their lines"
    visible: true
    includes: [orders.collection.get, orders.item.get, orders.po-lines.item.get]
  - name: orders.all
    display_name: "Orders: everything"
    visible: true
    includes:
      - orders.view
      - orders.item.post
      - orders.item.put
      - orders.item.delete
      - orders.po-lines.item.put
      - orders.units.assign
      - orders.units.manage

roles:
  - {name: viewer, description: Looks at orders, permissions: [orders.view]}
  - {name: buyer, description: Places and changes orders, permissions: [orders.all]}

units:
  - {id: main, protect: [create, update, delete]}
  - {id: law, protect: [create, read, update, delete]}

types:
  - {name: order, assign: orders.units.assign, manage: orders.units.manage}
  - name: order-line
    fields:
      cql: {units: purchaseOrder.acqUnitIds}

users:
  - {id: bob, units: [main], roles: [buyer]}
  - {id: ben, units: [law], roles: [buyer]}
  # Brenda reads in both of her units, and buys for main alone.
  - {id: brenda, units: [main, law], roles: [viewer, {role: buyer, units: [main]}]}
  - {id: joe, roles: [viewer]}

records:
  - {type: order, id: "8675", units: [main]}
  - {type: order, id: "8309", units: [main, law]}
  - {type: order, id: "9000", units: [law]}
  - {type: order, id: "1000"}
  - {type: order-line, id: "9000-1", parent: {type: order, id: "9000"}}

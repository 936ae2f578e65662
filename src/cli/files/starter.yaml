# A starter policy. `postern schema` prints a JSON Schema of this format for your editor.
postern: 1

# The last part of a name tells what it does to a record: get reads, put updates.
permissions:
  - {name: documents.get, display_name: View a document}
  - {name: documents.put, display_name: Edit a document}
  - {name: documents.all, includes: [documents.get, documents.put]}

roles:
  - {name: reader, permissions: [documents.get]}
  - {name: editor, permissions: [documents.all]}

# A unit keeps what it protects to its members.
units:
  - {id: finance, protect: [create, read, update, delete]}

users:
  - {id: alice, roles: [editor], units: [finance]}
  - {id: bob, roles: [reader]}

# Callers can also send a record's units with each check, in place of listing it here.
records:
  - {type: document, id: handbook}
  - {type: document, id: budget, units: [finance]}

# What a gateway lets through.
routes:
  - {method: GET, path: "/documents/{id}", permission: documents.get, resource: {type: document, id: "{id}"}}
  - {method: PUT, path: "/documents/{id}", permission: documents.put, resource: {type: document, id: "{id}"}}
  - {method: GET, path: /status, public: true}

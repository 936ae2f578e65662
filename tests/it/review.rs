//! `postern diff`, `test`, `replay` and `lint`.

mod diff;
mod expect;
mod lint;
mod replay;

/// A small library. Tests change it with [`edited`].
const POLICY: &str = "\
postern: 1
permissions:
  - {name: orders.get}
  - {name: orders.put}
  - {name: orders.all, includes: [orders.get, orders.put]}
  - {name: spare.get}
roles:
  - {name: viewer, permissions: [orders.get]}
  - {name: buyer, permissions: [orders.all]}
units:
  - {id: main, protect: [update]}
  - {id: law, protect: [read, update]}
  - {id: open, protect: []}
users:
  - {id: bob, units: [main], roles: [buyer]}
  - {id: brenda, units: [main, law], roles: [viewer]}
  - {id: joe, roles: [viewer]}
  - {id: idle}
records:
  - {type: order, id: '1', units: [law]}
routes:
  - {method: GET, path: '/orders/{id}', permission: orders.get, resource: {type: order, id: '{id}'}}
  - {method: PUT, path: /orders, permission: orders.put}
";

/// [`POLICY`] after some replacements, each of which must find its text.
#[track_caller]
fn edited(edits: &[(&str, &str)]) -> String {
    edits.iter().fold(POLICY.to_owned(), |policy, (from, to)| {
        assert!(policy.contains(from), "no {from:?}");
        policy.replace(from, to)
    })
}

//! Native routes and modules' handlers in one form, one method each.

use crate::model::{InterfaceType, Origin, Route};
use crate::snapshot::Definitions;

/// What clients can reach, and what it asks of them.
#[derive(Clone, Debug)]
pub struct Endpoint<'a> {
    pub method: &'a str,
    pub host: Option<&'a str>,
    pub path: String,
    /// The module that must be named to reach it.
    pub via: Option<&'a str>,
    pub origin: &'a Origin,
    pub public: bool,
    /// All are needed.
    pub required: Vec<&'a str>,
    /// Whether they are needed on a record.
    pub on_record: bool,
    /// Whatever else bears on the answer, in words.
    pub terms: String,
}

/// Every endpoint, modules' in the order that breaks their ties.
pub fn all(definitions: &Definitions) -> Vec<Endpoint<'_>> {
    let mut all: Vec<_> = definitions
        .routes()
        .map(|(route, origin)| native(route, origin))
        .collect();
    for (module, origin) in definitions.modules() {
        for handler in module
            .handlers
            .iter()
            .filter(|it| it.interface != InterfaceType::System)
        {
            let terms = [
                ("in its own tenant needs", handler.required_tenant.as_ref()),
                (
                    "passes on",
                    Some(&handler.desired).filter(|it| !it.is_empty()),
                ),
            ];
            let terms = terms.map(|(verb, names)| {
                names.map(|it| format!(", {verb} [{}]", sorted(it).join(", ")))
            });
            all.extend(handler.methods.iter().map(|method| Endpoint {
                method,
                host: None,
                path: format!("{}{}", handler.path, if handler.prefix { "*" } else { "" }),
                via: (handler.interface == InterfaceType::Multiple).then_some(&module.name),
                origin,
                public: handler.required.is_empty(),
                required: sorted(&handler.required),
                on_record: false,
                terms: terms.iter().flatten().cloned().collect(),
            }));
        }
    }
    all
}

fn native<'a>(route: &'a Route, origin: &'a Origin) -> Endpoint<'a> {
    let record = route
        .resource
        .as_ref()
        .map(|it| format!(" on {} {}", it.r#type, it.id));
    Endpoint {
        method: &route.method,
        host: route.host.as_deref(),
        path: route.path.clone(),
        via: None,
        origin,
        public: route.public,
        required: sorted(&route.permission),
        on_record: record.is_some(),
        terms: record.unwrap_or_default(),
    }
}

fn sorted<'a>(names: impl IntoIterator<Item = &'a String>) -> Vec<&'a str> {
    let names: std::collections::BTreeSet<_> = names.into_iter().map(String::as_str).collect();
    names.into_iter().collect()
}

impl Endpoint<'_> {
    /// `GET /orders/{id}`.
    pub fn name(&self) -> String {
        let via = self
            .via
            .map(|module| format!(" of {module}"))
            .unwrap_or_default();
        format!(
            "{} {}{}{via}",
            self.method,
            self.host.unwrap_or_default(),
            self.path
        )
    }

    /// `needs orders.item.get on order {id}`.
    pub fn asks(&self) -> String {
        match self.required.as_slice() {
            _ if self.public => format!("public{}", self.terms),
            [] => format!("needs a signed-in user{}", self.terms),
            names => format!("needs {}{}", names.join(" and "), self.terms),
        }
    }

    /// `text` with the path's parameters numbered, since their names make no difference.
    pub fn nameless(&self, text: &str) -> String {
        let names = self
            .path
            .split('{')
            .skip(1)
            .filter_map(|rest| rest.split('}').next());
        let names = names.enumerate().filter(|(_, name)| *name != "tenantId");
        names.fold(text.to_owned(), |text, (at, name)| {
            text.replace(&format!("{{{name}}}"), &format!("{{\0{at}}}"))
        })
    }
}

//! The names between a grant and the permission that it gives.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::{did_you_mean, list};
use crate::snapshot::Tenant;
use crate::snapshot::catalog::Catalog;
use crate::snapshot::symbols::Symbol;

/// The shortest chain of includes and renames from any of `starts` to `goal`, `goal` left out.
pub fn shortest(catalog: &Catalog, starts: impl IntoIterator<Item = Symbol>, goal: Symbol) -> Vec<Symbol> {
    let mut queue: VecDeque<Symbol> = starts.into_iter().collect();
    let mut came_from: HashMap<Symbol, Option<Symbol>> = queue.iter().map(|start| (*start, None)).collect();
    while let Some(name) = queue.pop_front().filter(|name| *name != goal) {
        for next in catalog.steps(name) {
            came_from.entry(*next).or_insert_with(|| {
                queue.push_back(*next);
                Some(name)
            });
        }
    }
    let before = |name: &Symbol| came_from.get(name).copied().flatten();
    let mut chain: Vec<Symbol> = std::iter::successors(before(&goal), before).collect();
    chain.reverse();
    chain
}

/// What to ask for in place of an undefined permission.
pub fn in_place_of(tenant: &Tenant, name: &str) -> String {
    let (catalog, names) = (tenant.catalog(), &tenant.symbols().permissions);
    let successors = names.get(name).map(|symbol| catalog.steps(symbol)).unwrap_or_default();
    if successors.is_empty() {
        did_you_mean(name, catalog.permissions().map(|(name, _)| name))
            .unwrap_or_else(|| "define it in a policy file".into())
    } else {
        let successors: Vec<&str> = successors.iter().map(|symbol| names.name(*symbol)).collect();
        format!("it was renamed: ask for {}", list(&successors, "or"))
    }
}

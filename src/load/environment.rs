//! `<TYPE>_PERMISSIONS_PRESETS`: the presets of a resource type, chosen as OARepo does.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::batch::Batch;
use crate::model::{DEFAULT_TENANT, Entry, Problem, ResourceType};

const SUFFIX: &str = "_PERMISSIONS_PRESETS";

/// Replaces the presets of each type that has a variable, in every tenant that declares the type.
/// A type that none declares is declared in `default`.
pub fn choose_presets(batch: &mut Batch) {
    let variables = std::env::vars_os().filter_map(|(name, value)| {
        let name = name.into_string().ok().filter(|it| it.ends_with(SUFFIX))?;
        Some((name, value.to_string_lossy().into_owned()))
    });
    for (variable, value) in variables.collect::<BTreeSet<_>>() {
        if !value.trim().is_empty() {
            choose(batch, &variable, &value);
        }
    }
}

fn choose(batch: &mut Batch, variable: &str, value: &str) {
    // A plain list, or one in the brackets and quotes of JSON or Python.
    let names = value.split(|it: char| it.is_whitespace() || ",;[]\"'".contains(it));
    let presets: Vec<String> = names.filter(|it| !it.is_empty()).map(str::to_owned).collect();
    let stem = variable.strip_suffix(SUFFIX).unwrap_or(variable);
    let is_meant = |name: &str| name.to_uppercase().replace(|it: char| !it.is_alphanumeric(), "_") == stem;
    let origin = super::whole_file(variable);
    let (mut is_declared, mut declared, mut in_use) = (false, Vec::new(), None);
    for item in &mut batch.items {
        match &mut item.entry {
            Entry::Type(it) if is_meant(&it.name) => {
                it.presets.clone_from(&presets);
                is_declared = true;
            }
            Entry::Type(it) => declared.push(it.name.clone()),
            Entry::Record(it) if in_use.is_none() && is_meant(&it.r#type) => in_use = Some(it.r#type.clone()),
            _ => {}
        }
    }
    if !is_declared {
        let name = in_use.unwrap_or_else(|| stem.to_lowercase());
        let message = format!("no file declares type `{name}`, so this variable declares it");
        let problem = Problem::warning(&origin, message);
        batch.report.push(problem.suggest(&name, declared.iter().map(String::as_str)));
        let entry = Entry::Type(Box::new(ResourceType { name, presets, ..ResourceType::default() }));
        batch.add(&Arc::from(DEFAULT_TENANT), entry, origin);
    }
}

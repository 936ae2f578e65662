//! `postern migrate`.

use std::path::PathBuf;

use indicatif::ProgressBar;
use miette::miette;
use serde_json::json;

use super::policy_file::Output;
use crate::cli::output::{note, print_json};
use crate::folio::import;
use crate::folio::migrate::{Migration, migrate};
use crate::load::{self, printable};
use crate::model::DEFAULT_TENANT;
use crate::model::words::count;
use crate::snapshot::Snapshot;

const COMMAND: &str = "migrate";

#[derive(clap::Args)]
pub struct Migrate {
    /// A policy file, a FOLIO export or a folder, or TENANT=PATH; repeat it for several
    #[arg(long, env = "POSTERN_POLICY", value_name = "PATH", required = true)]
    policy: Vec<PathBuf>,
    /// Also make FOLIO's extra view and edit grants, from its two tables among the --policy files
    #[arg(long, env = "POSTERN_EXTRA_GRANTS")]
    extra_grants: bool,
    /// Print the roles, their users and the proof's result as JSON
    #[arg(long, env = "POSTERN_JSON", requires = "output")]
    json: bool,
    #[command(flatten)]
    output: Output,
}

impl Migrate {
    pub fn run(self) -> miette::Result<()> {
        self.output.check(COMMAND)?;
        let mut loaded = load::for_import(&self.policy, self.output.output.as_deref(), Vec::new(), DEFAULT_TENANT);
        let extras = std::mem::take(&mut loaded.extras);
        let (mut items, report) = import::items(loaded)?;
        if !report.is_empty() {
            note(&report);
        }
        if self.extra_grants && (extras.view_permissions.is_empty() || extras.view_capabilities.is_empty()) {
            let help = "add --policy with the two files under `permissions-view-edit-mapping` in mod-roles-keycloak";
            return Err(miette!(help = help, "--extra-grants needs FOLIO's tables of view and edit grants"));
        }
        let before = Snapshot::compile(items.iter().cloned(), 0);
        let bar = ProgressBar::new(before.tenants().map(|(_, it)| it.user_count() as u64).sum());
        let migration = migrate(&mut items, &before, self.extra_grants.then_some(&extras), || bar.inc(1));
        bar.finish_and_clear();
        let migration = migration?;
        self.output.write(COMMAND, &items)?;
        if self.json {
            return print_json(&json!(migration));
        }
        describe(&migration);
        Ok(())
    }
}

fn describe(migration: &Migration) {
    for role in &migration.roles {
        let (permissions, users) = (count(role.permissions.len(), "permission"), count(role.users.len(), "user"));
        note(format_args!("role {}: {permissions}, {users}", role.name));
        if !role.extra_permissions.is_empty() {
            let (users, extra) = (role.users.join(", "), role.extra_permissions.join(", "));
            note(printable(&format!("  extra grants to {users}: {extra}")));
        }
    }
    for name in &migration.unknown_extras {
        note(printable(&format!("extra capability `{name}` was not granted: no permission gives it")));
    }
    let has_extras = migration.roles.iter().any(|it| !it.extra_permissions.is_empty());
    note(format_args!(
        "{}; compared every permission of {}: nobody's effective permissions changed{}",
        count(migration.roles.len(), "role"),
        count(migration.users_compared, "user"),
        if has_extras { ", apart from the extra grants above" } else { "" }
    ));
}

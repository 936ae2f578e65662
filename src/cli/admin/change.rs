//! The `postern admin` commands that make one change.

use miette::miette;

use super::arguments::{ScopeFlags, TermFlags, WriteArguments};
use super::read::OneKeyArguments;
use crate::load;
use crate::model::{self, Entry, Key, Kind};
use crate::server::admin::convert;
use crate::server::proto::v1::{self, amendment::Holder, change::Action, entry::Body};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create an entry, or replace the stored one completely
    Put(WriteArguments<WholeEntry>),
    /// Create an entry, and fail if a different one already has its name
    Create(WriteArguments<WholeEntry>),
    /// Replace an entry that exists
    Update(WriteArguments<WholeEntry>),
    /// Delete an entry, or all of a user's assignments of a role; a unit is marked as deleted
    Delete(WriteArguments<OneKeyArguments>),
    /// Give a user a role
    Assign(WriteArguments<Assignment>),
    /// Take a role from a user: altogether, or on the units and records given
    Unassign(WriteArguments<Unassignment>),
    /// Make a role include others
    AddInclude(WriteArguments<Includes>),
    /// Stop a role from including others
    RemoveInclude(WriteArguments<Includes>),
    /// Give a role another name, keeping its holders and everything else that names it
    Rename(WriteArguments<Rename>),
    /// Put a unit below another, or at the top
    MoveUnit(WriteArguments<UnitMove>),
    /// Make a user a member of a unit
    AddMember(WriteArguments<Membership>),
    /// Add permissions or capabilities to those of a role, a user or a group
    Grant(WriteArguments<Amendment>),
    /// Take permissions or capabilities from a role, a user or a group
    Revoke(WriteArguments<Amendment>),
}

#[derive(clap::Args)]
pub struct WholeEntry {
    /// tenant, permission, role, assignment, grant, denial, user, unit, membership, group, group-membership, record, policy, ...
    #[arg(value_parser = convert::kind_from)]
    kind: Kind,
    /// Its fields in YAML or JSON, such as '{id: joe, active: false}'
    #[arg(default_value = "{}")]
    fields: String,
}

#[derive(clap::Args)]
pub struct Assignment {
    user: String,
    role: String,
    #[command(flatten)]
    terms: TermFlags,
    /// Keep it beside the user's other assignments of the role, as one with `--record` always is
    #[arg(long, env = "POSTERN_ADD", conflicts_with = "replace")]
    add: bool,
    /// Keep it beside the others under this id, or replace the one that has it
    #[arg(long, env = "POSTERN_ID")]
    id: Option<String>,
    /// Replace all of the user's assignments of the role with this one
    #[arg(long, env = "POSTERN_REPLACE")]
    replace: bool,
}

#[derive(clap::Args)]
pub struct Unassignment {
    user: String,
    role: String,
    #[command(flatten)]
    scope: ScopeFlags,
}

#[derive(clap::Args)]
pub struct Includes {
    role: String,
    /// The roles that it includes
    #[arg(required = true, value_name = "INCLUDED")]
    included: Vec<String>,
}

#[derive(clap::Args)]
pub struct Rename {
    /// What is renamed
    #[arg(value_enum)]
    kind: RenamedKind,
    /// Its name now, or its id
    old: String,
    /// Its new name
    new: String,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum RenamedKind {
    Role,
}

#[derive(clap::Args)]
pub struct UnitMove {
    unit: String,
    /// The unit that it will be below
    #[arg(required_unless_present = "top")]
    parent: Option<String>,
    /// Give it no parent
    #[arg(long, env = "POSTERN_TOP", conflicts_with = "parent")]
    top: bool,
}

#[derive(clap::Args)]
pub struct Membership {
    user: String,
    unit: String,
}

#[derive(clap::Args)]
pub struct Amendment {
    #[arg(value_enum)]
    holder: HolderKind,
    /// The role, the user or the group
    name: String,
    /// By name, or by the display name of a visible one
    #[arg(value_name = "PERMISSION", required_unless_present_any = ["capabilities", "capability_sets"])]
    permissions: Vec<String>,
    /// A capability, by name or id; may be repeated
    #[arg(long = "capability", env = "POSTERN_CAPABILITY", value_name = "NAME")]
    capabilities: Vec<String>,
    /// A capability set, by name or id; may be repeated
    #[arg(long = "capability-set", env = "POSTERN_CAPABILITY_SET", value_name = "NAME")]
    capability_sets: Vec<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum HolderKind {
    Role,
    User,
    Group,
}

impl Command {
    pub fn run(self) -> miette::Result<()> {
        match self {
            Self::Put(it) => it.send(|whole, tenant| whole.entry(tenant).map(Action::Put)),
            Self::Create(it) => it.send(|whole, tenant| whole.entry(tenant).map(Action::Create)),
            Self::Update(it) => it.send(|whole, tenant| whole.entry(tenant).map(Action::Update)),
            Self::Delete(it) => it.send(|key, tenant| Ok(Action::Delete(key.in_tenant(tenant)))),
            Self::Assign(it) => it.send(|assignment, tenant| Ok(assignment.action(tenant))),
            Self::Unassign(it) => it.send(|Unassignment { user, role, scope }, tenant| {
                let key = convert::key_to(tenant, Key::new(Kind::Assignment, user, role));
                let (units, records) = scope.lists();
                Ok(match convert::scope_to(units, records) {
                    None => Action::Delete(key),
                    scope => Action::Narrow(v1::Narrowing { key: Some(key), scope }),
                })
            }),
            Self::AddInclude(it) => it.send(|includes, tenant| Ok(includes.action(tenant, false))),
            Self::RemoveInclude(it) => it.send(|includes, tenant| Ok(includes.action(tenant, true))),
            Self::Rename(it) => it.send(|Rename { kind: RenamedKind::Role, old, new }, tenant| {
                Ok(Action::RenameRole(v1::RoleRename { tenant: tenant.into(), role: old, new_name: new }))
            }),
            Self::MoveUnit(it) => it.send(|UnitMove { unit, parent, top: _ }, tenant| {
                Ok(Action::MoveUnit(v1::UnitMove { tenant: tenant.into(), unit, parent }))
            }),
            Self::AddMember(it) => it.send(|Membership { user, unit }, tenant| {
                Ok(Action::Put(entry(tenant, Body::Membership(v1::Membership { user, unit }))))
            }),
            Self::Grant(it) => it.send(|it, tenant| Ok(Action::Grant(it.in_tenant(tenant)))),
            Self::Revoke(it) => it.send(|it, tenant| Ok(Action::Revoke(it.in_tenant(tenant)))),
        }
    }
}

fn entry(tenant: &str, body: Body) -> v1::Entry {
    v1::Entry { tenant: tenant.into(), body: Some(body) }
}

impl Assignment {
    fn action(self, tenant: &str) -> Action {
        let assignment = model::Assignment { id: self.id, ..self.terms.of_role(self.role).to(&self.user) };
        let stands_beside = assignment.id.is_some() || assignment.records.is_some();
        // Where a `put` does the same as a `replace`, it is sent, since a 1.0 sidecar knows only that.
        let action = match (self.replace, stands_beside) {
            (true, true) => Action::Replace,
            (true, false) | (false, true) => Action::Put,
            (false, false) if self.add => Action::Add,
            (false, false) => Action::Create,
        };
        action(convert::entry_to(tenant, Entry::Assignment(Box::new(assignment))))
    }
}

impl Includes {
    fn action(self, tenant: &str, remove: bool) -> Action {
        let Self { role, included } = self;
        Action::AmendIncludes(v1::IncludesAmendment { tenant: tenant.into(), role, includes: included, remove })
    }
}

impl WholeEntry {
    fn entry(self, tenant: &str) -> miette::Result<v1::Entry> {
        if self.kind == Kind::Module {
            let help = "`postern apply` takes its descriptor";
            return Err(miette!(help = help, "a module is written with its permissions"));
        }
        let (kind, fields) = (convert::to_word(self.kind), self.fields.replace('\n', "\n  "));
        // JSON stays JSON, since YAML lacks the pairs of escapes in which JSON writes an emoji.
        let is_json = serde_json::from_str::<serde::de::IgnoredAny>(&fields).is_ok();
        let text = if is_json { format!("{{\"{kind}\":\n  {fields}\n}}") } else { format!("{kind}:\n  {fields}") };
        let entry: Entry = load::from_yaml_text("the fields", &text)?;
        Ok(convert::entry_to(tenant, entry))
    }
}

impl Amendment {
    fn in_tenant(self, tenant: &str) -> v1::Amendment {
        v1::Amendment {
            tenant: tenant.into(),
            holder: Some(match self.holder {
                HolderKind::Role => Holder::Role(self.name),
                HolderKind::User => Holder::User(self.name),
                HolderKind::Group => Holder::Group(self.name),
            }),
            permissions: self.permissions,
            capabilities: self.capabilities,
            capability_sets: self.capability_sets,
        }
    }
}

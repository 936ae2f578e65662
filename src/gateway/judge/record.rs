//! The part of a verdict that concerns a record: which one, and what the request makes of it.

use super::{Case, Verdict};
use crate::decide::change::{Link, RecordChange, check_change};
use crate::decide::{Facts, Question, Reason, Resource, check, missing_record, record_units};
use crate::gateway::Refusal;
use crate::gateway::body::Document;
use crate::gateway::url::{self, ENCODED_SLASH};
use crate::model::limits;
use crate::snapshot::routes::pattern::Captures;
use crate::snapshot::routes::template::{Piece, Template};
use crate::snapshot::routes::{CompiledRoute, ResourceTemplate};

/// What a create or an update says that the record will be.
#[derive(Clone, Debug, Default)]
pub struct Wanted<'a> {
    create: bool,
    units: Option<Vec<String>>,
    parent: Option<(&'a str, String)>,
    /// Permission, type and id.
    links: Vec<(&'a str, &'a str, String)>,
}

impl Verdict<'_> {
    /// `question` about the verdict's record, if it has one.
    pub fn about<'q>(&'q self, question: Question<'q>) -> Question<'q> {
        match &self.record {
            Some((r#type, id)) => question.on(resource(r#type, id, self.wanted.as_ref())),
            None => question,
        }
    }

    /// Calls `with` on the create or update that the request is, if it is one.
    pub fn as_change<T>(&self, question: Question<'_>, with: impl FnOnce(&RecordChange<'_>) -> T) -> Option<T> {
        Some(self.wanted.as_ref()?.as_change(self.about(question), with))
    }
}

impl Wanted<'_> {
    fn as_change<T>(&self, question: Question<'_>, with: impl FnOnce(&RecordChange<'_>) -> T) -> T {
        let links =
            self.links.iter().map(|(permission, r#type, id)| Link { permission, resource: Resource::new(r#type, id) });
        with(&RecordChange {
            question,
            create: self.create,
            units: self.units.as_ref().map(Into::into),
            linked: &links.collect::<Vec<_>>(),
        })
    }
}

/// A stored record, or the facts of a new one.
fn resource<'a>(r#type: &'a str, id: &'a str, wanted: Option<&'a Wanted<'_>>) -> Resource<'a> {
    let facts = wanted.filter(|it| it.create).map(|it| match &it.parent {
        Some((r#type, id)) => Facts::new().parent(r#type, id),
        None => Facts::new().units(it.units.as_deref().unwrap_or_default()),
    });
    Resource { r#type, id, facts }
}

impl<'a> Case<'a, '_> {
    pub(super) fn on_record(
        &self,
        question: &Question<'_>,
        route: &'a CompiledRoute,
        template: &'a ResourceTemplate,
        captures: &Captures<'_, '_>,
        verdict: &mut Verdict<'a>,
    ) -> Result<(), Refusal> {
        let fill = |it: &Option<Template>| it.as_ref().map(|it| self.fill(it, captures)).transpose();
        let (id, unit) = (fill(&template.id)?, fill(&template.unit)?);
        let (r#type, create) = (template.r#type.as_str(), id.is_none());
        let id = id.unwrap_or_default();
        let mut wanted = None;
        let outcome = (|| {
            if create || route.body.is_some() {
                let stated = self.wanted(route, create)?;
                let units = unit.map(|it| vec![it]).or(stated.units);
                wanted = Some(Wanted { units, ..stated });
            }
            let asked = question.on(resource(r#type, &id, wanted.as_ref()));
            verdict.units = record_units(self.tenant, &asked);
            self.note_desired(&asked, verdict);
            if !create {
                self.check_each(&asked, verdict)?;
            }
            let Some(wanted) = &mut wanted else {
                return Ok(());
            };
            self.follow_parent(question, wanted, verdict)?;
            self.check_change(&question.on(resource(r#type, &id, Some(wanted))), wanted, verdict)
        })();
        (verdict.record, verdict.wanted) = (Some((r#type, id)), wanted);
        outcome
    }

    /// Giving a stored record another parent moves it to that parent's units.
    fn follow_parent(
        &self,
        question: &Question<'_>,
        wanted: &mut Wanted<'_>,
        verdict: &mut Verdict<'a>,
    ) -> Result<(), Refusal> {
        let Some((r#type, id)) = wanted.parent.as_ref().filter(|_| !wanted.create) else {
            return Ok(());
        };
        let parent = Question { permission: verdict.permission, ..question.on(Resource::new(r#type, id)) };
        let reason = check(self.snapshot, &parent).reason();
        if matches!(reason, Reason::RecordNotFound | Reason::UnknownUnit | Reason::ParentLoop) {
            verdict.missing.extend(missing_record(self.snapshot, &parent));
            return Err(reason.into());
        }
        wanted.units = Some(record_units(self.tenant, &parent).into_iter().map(Into::into).collect());
        Ok(())
    }

    fn check_change(
        &self,
        question: &Question<'_>,
        wanted: &Wanted<'_>,
        verdict: &mut Verdict<'a>,
    ) -> Result<(), Refusal> {
        for permission in verdict.required {
            verdict.permission = permission;
            let question = Question { permission, ..*question };
            wanted.as_change(question, |change| {
                let answer = check_change(self.snapshot, change);
                if answer.decision.is_allowed() {
                    return Ok(());
                }
                let asked = change.linked.iter().map(|it| question.on(it.resource)).chain([question]);
                verdict.missing.extend(asked.filter_map(|it| missing_record(self.snapshot, &it)));
                verdict.detail = Some(answer.message);
                Err(answer.decision.reason())
            })?;
        }
        Ok(())
    }

    fn wanted(&self, route: &'a CompiledRoute, create: bool) -> Result<Wanted<'a>, Refusal> {
        let mut wanted = Wanted { create, ..Wanted::default() };
        let Some(fields) = &route.body else {
            return Ok(wanted);
        };
        let Some(document) = Document::parse(self.request.body)? else {
            return Ok(wanted);
        };
        // Anything but a patch replaces the record, so a field that is left out is emptied.
        let keeps = !create && self.request.method == "PATCH";
        let read = |field: &str| {
            // Some upstreams merge the query into the body.
            let top = field.split('.').next().unwrap_or(field);
            if url::parameter(url::split(self.request.target).1, top)?.is_some() {
                return Err(Refusal::BadQuery);
            }
            match document.ids(field)? {
                // A patch may merge into the object around the field, or replace it.
                None if keeps && document.has(top) => Err(Refusal::BadBody),
                ids => Ok(ids.or_else(|| (!keeps).then(Vec::new))),
            }
        };
        if let Some(field) = &fields.units {
            wanted.units = read(field)?;
        }
        if let Some(parent) = &fields.parent {
            wanted.parent = match read(&parent.id)?.as_deref() {
                None => None,
                Some([id]) => Some((&parent.r#type, id.clone())),
                Some(_) => return Err(Refusal::BadBody),
            };
        }
        for link in &fields.links {
            let ids = read(&link.id)?.into_iter().flatten();
            (wanted.links).extend(ids.map(|id| (link.permission.as_str(), link.r#type.as_str(), id)));
        }
        Ok(wanted)
    }

    fn fill(&self, template: &Template, captures: &Captures<'_, '_>) -> Result<String, Refusal> {
        let mut text = String::new();
        for piece in &template.0 {
            match piece {
                Piece::Text(fixed) => text.push_str(fixed),
                Piece::Path(name) => {
                    let found = captures.iter().find(|(it, _)| it == name);
                    text.push_str(&found.ok_or(Refusal::BadPath)?.1.replace(ENCODED_SLASH, "/"));
                }
                Piece::Query(name) => {
                    let value = url::parameter(url::split(self.request.target).1, name)?;
                    let value = value.filter(|it| !it.is_empty() && !it.contains(char::is_control));
                    text.push_str(&value.ok_or(Refusal::BadQuery)?);
                }
            }
        }
        if text.len() > limits::NAME_BYTES {
            return Err(Refusal::BadPath);
        }
        Ok(text)
    }
}

//! A check as it came in, borrowed from its message and ready to be a [`Question`].

use std::sync::Arc;

use jiff::Timestamp;
use smallvec::SmallVec;
use tonic::Status;

use super::convert;
use crate::decide::{AskedNames, Facts, Question, Resource};
use crate::model::limits::{NAME_BYTES, facts_within_limit};
use crate::model::{Attributes, Context};
use crate::server::proto::v1;

/// A `CheckRequest`.
#[derive(Debug, Default, PartialEq)]
pub struct BorrowedCheck<'a> {
    pub user: &'a str,
    pub permission: &'a str,
    pub resource: Option<BorrowedResource<'a>>,
    pub tenant: &'a str,
    pub at_least_revision: u64,
    pub system: bool,
    pub at: Option<Timestamp>,
    /// Shared, because the checks of a batch usually all have the same one.
    pub context: Option<Arc<Context>>,
}

/// A `Resource`.
#[derive(Debug, Default, PartialEq)]
pub struct BorrowedResource<'a> {
    pub r#type: &'a str,
    pub id: &'a str,
    pub facts: Option<BorrowedFacts<'a>>,
}

/// A `Facts`.
#[derive(Debug, Default, PartialEq)]
pub struct BorrowedFacts<'a> {
    pub units: SmallVec<[&'a str; 2]>,
    pub owners: SmallVec<[&'a str; 1]>,
    pub public: bool,
    pub parent: Option<(&'a str, &'a str)>,
    pub attributes: Attributes,
    /// Whether an attribute that is not listed may still exist.
    pub attributes_incomplete: bool,
}

impl<'a> BorrowedCheck<'a> {
    /// The request, if it is within the limits and does not contradict itself.
    pub fn of(request: &'a v1::CheckRequest) -> Result<Self, Status> {
        if request.system && !request.user.is_empty() {
            return Err(Status::invalid_argument("`system` and `user` are both given, and only one can be asking"));
        }
        Ok(Self {
            user: within_limit("user", &request.user)?,
            permission: within_limit("permission", &request.permission)?,
            resource: request.resource.as_ref().map(BorrowedResource::of).transpose()?,
            tenant: within_limit("tenant", &request.tenant)?,
            at_least_revision: request.at_least_revision,
            system: request.system,
            at: request.at.map(time).transpose()?,
            context: request.context.clone().map(Context::try_from).transpose()?.map(Arc::new),
        })
    }

    #[inline]
    pub fn names(&self) -> AskedNames<'a> {
        let registered = self.resource.as_ref().filter(|resource| resource.facts.is_none());
        let record = registered.map(|resource| (resource.r#type, resource.id));
        AskedNames { tenant: self.tenant, user: self.user, permission: self.permission, record }
    }

    #[inline]
    pub fn question(&self) -> Question<'_> {
        Question {
            tenant: self.tenant,
            user: self.user,
            system: self.system,
            permission: self.permission,
            resource: self.resource.as_ref().map(BorrowedResource::resource),
            at: self.at,
            context: self.context.as_deref(),
            ..Question::default()
        }
    }
}

impl<'a> BorrowedResource<'a> {
    pub fn of(resource: &'a v1::Resource) -> Result<Self, Status> {
        Ok(Self {
            r#type: within_limit("type", &resource.r#type)?,
            id: within_limit("id", &resource.id)?,
            facts: resource.facts.as_ref().map(BorrowedFacts::of).transpose()?,
        })
    }

    #[inline]
    pub fn resource(&self) -> Resource<'_> {
        let facts = self.facts.as_ref().map(|given| Facts {
            units: given.units.as_slice().into(),
            owners: given.owners.as_slice().into(),
            public: given.public,
            parent: given.parent,
            attributes: Some(&given.attributes),
            attributes_incomplete: given.attributes_incomplete,
        });
        Resource { r#type: self.r#type, id: self.id, facts }
    }
}

impl<'a> BorrowedFacts<'a> {
    fn of(facts: &'a v1::Facts) -> Result<Self, Status> {
        let attributes = facts.attributes.as_ref().map(convert::attributes).unwrap_or_default();
        facts_within_limit(&facts.units, &facts.owners, &attributes)?;
        let parent =
            |it: &'a v1::RecordRef| Ok::<_, Status>((within_limit("type", &it.r#type)?, within_limit("id", &it.id)?));
        Ok(Self {
            units: facts.units.iter().map(|it| within_limit("units", it)).collect::<Result<_, _>>()?,
            owners: facts.owners.iter().map(|it| within_limit("owners", it)).collect::<Result<_, _>>()?,
            public: facts.public,
            parent: facts.parent.as_ref().map(parent).transpose()?,
            attributes,
            attributes_incomplete: false,
        })
    }
}

/// The name, unless it is longer than any that a policy can hold.
pub fn within_limit<'a>(field: &str, name: &'a str) -> Result<&'a str, Status> {
    if name.len() > NAME_BYTES {
        return Err(Status::invalid_argument(format!(
            "a name in `{field}` is longer than the limit of {NAME_BYTES} bytes"
        )));
    }
    Ok(name)
}

fn time(at: prost_types::Timestamp) -> Result<Timestamp, Status> {
    Timestamp::new(at.seconds, at.nanos)
        .map_err(|error| Status::invalid_argument(format!("`at` is not a time: {error}")))
}

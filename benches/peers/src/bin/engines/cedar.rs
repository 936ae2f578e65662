//! The workload in Cedar: one policy, with roles and units as the user's parents and each
//! permission an entity that lists its roles. Requests are built before anything is timed.

use std::collections::{HashMap, HashSet};

use anyhow::Result;
use cedar_policy::{
    Authorizer, Context, Decision, Entities, Entity, EntityId, EntityUid, PolicySet, Request, RestrictedExpression,
};
use postern_peers::workload::{self, Asked, Workload};

const POLICY: &str = "permit(principal, action, resource) when { principal in resource && principal in action.roles };";

pub struct Cedar {
    authorizer: Authorizer,
    policies: PolicySet,
    entities: Entities,
}

/// Makes the ids of one entity type, which is parsed once.
fn ids(r#type: &str) -> Result<impl Fn(&str) -> EntityUid + use<>> {
    let r#type: cedar_policy::EntityTypeName = r#type.parse()?;
    Ok(move |id: &str| EntityUid::from_type_name_and_id(r#type.clone(), EntityId::new(id)))
}

impl Cedar {
    pub fn new(workload: &Workload) -> Result<Self> {
        let (user_id, role_id, unit_id, action_id) = (ids("User")?, ids("Role")?, ids("Unit")?, ids("Action")?);
        let mut entities = Vec::new();
        for permission in 0..workload::PERMISSIONS {
            let holders = workload.roles.iter().enumerate().filter(|(_, held)| held.binary_search(&permission).is_ok());
            let roles = holders.map(|(role, _)| RestrictedExpression::new_entity_uid(role_id(&workload::role(role))));
            let attributes = HashMap::from([("roles".to_owned(), RestrictedExpression::new_set(roles))]);
            entities.push(Entity::new(action_id(&workload::permission(permission)), attributes, HashSet::new())?);
        }
        let users = workload.users.iter().map(|user| {
            let roles = user.roles.iter().map(|role| role_id(&workload::role(*role)));
            let units = user.units.iter().map(|unit| unit_id(&workload::unit(*unit)));
            Entity::new_no_attrs(user_id(&user.id), roles.chain(units).collect())
        });
        let entities = Entities::from_entities(entities.into_iter().chain(users), None)?;
        Ok(Self { authorizer: Authorizer::new(), policies: POLICY.parse()?, entities })
    }

    pub fn requests(questions: &[Asked]) -> Result<Vec<Request>> {
        let (user, action, unit) = (ids("User")?, ids("Action")?, ids("Unit")?);
        let request = |it: &Asked| {
            Ok(Request::new(user(&it.user), action(&it.permission), unit(&it.unit), Context::empty(), None)?)
        };
        questions.iter().map(request).collect()
    }

    pub fn check(&self, request: &Request) -> bool {
        self.authorizer.is_authorized(request, &self.policies, &self.entities).decision() == Decision::Allow
    }
}

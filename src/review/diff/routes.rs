//! Routes that came, went or ask for something else, and whom that lets in or shuts out.

use std::collections::{BTreeMap, BTreeSet};

use super::effects::own_id;
use super::formula::Formula;
use super::group::Report;
use super::places::shifts;
use super::sides::{Both, Sides};
use super::standing::{Access, Standing};
use super::{Direction, Records, RouteChange};
use crate::review::endpoint::{self, Endpoint};
use crate::snapshot::Tenant;

pub struct Routes<'a> {
    all: Both<Vec<Endpoint<'a>>>,
    changed: Vec<Changed<'a>>,
    /// What the changed routes ask for. Many ask for the same, and are tried once.
    trials: BTreeMap<Both<Option<Need<'a>>>, Tried>,
}

struct Changed<'a> {
    endpoints: Both<Option<Endpoint<'a>>>,
    /// Whether nothing differs but the permissions, which the same callers might hold.
    may_be_idle: bool,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Need<'a> {
    public: bool,
    required: Vec<&'a str>,
    on_record: bool,
}

#[derive(Default)]
struct Tried {
    gain: Vec<usize>,
    loss: Vec<usize>,
    /// Whether some caller's answer differs on some record.
    differs: bool,
}

impl<'a> Changed<'a> {
    fn needs(&self) -> Both<Option<Need<'a>>> {
        let need = |it: &Endpoint<'a>| Need {
            public: it.public,
            required: it.required.clone(),
            on_record: it.on_record,
        };
        self.endpoints.each_ref().map(|it| it.as_ref().map(need))
    }
}

impl<'a> Routes<'a> {
    pub fn new(tenants: Both<&'a Tenant>) -> Self {
        let all = tenants.map(|it| endpoint::all(it.definitions()));
        let [mut old, mut new] = all.each_ref().map(|endpoints| {
            BTreeMap::from_iter(
                endpoints
                    .iter()
                    .rev()
                    .map(|it| (it.nameless(&it.name()), it.clone())),
            )
        });
        let mut changed = Vec::new();
        for key in BTreeSet::from_iter(old.keys().chain(new.keys()).cloned()) {
            let endpoints = [old.remove(&key), new.remove(&key)];
            let [before, after] = endpoints
                .each_ref()
                .map(|it| it.as_ref().map(|it| (it.public, it.nameless(&it.terms))));
            let route = Changed {
                endpoints,
                may_be_idle: before == after,
            };
            let [before, after] = route.needs();
            changed.extend((!route.may_be_idle || before != after).then_some(route));
        }
        let trials = changed
            .iter()
            .map(|it| (it.needs(), Tried::default()))
            .collect();
        Self {
            all,
            changed,
            trials,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.changed.is_empty()
    }

    /// Tries the changed routes for one class at one moment.
    pub fn visit(&mut self, sides: &Sides<'_>, class: usize, standings: &Both<Standing<'_>>) {
        let ([old, new], me) = (standings, own_id(standings));
        for ([before, after], tried) in &mut self.trials {
            let sided = [(old, before), (new, after)];
            let access = sided
                .map(|(standing, need)| need.as_ref().map(|it| it.access(sides, standing, me)));
            let passes = sided.map(|(standing, need)| {
                need.as_ref().is_some_and(|it| {
                    it.public
                        || !it.required.is_empty()
                        || standing.id().is_some_and(|id| !id.is_empty())
                })
            });
            let mut passes = passes.into_iter();
            let holds = access.each_ref().map(|all| {
                passes.next() == Some(true) && all.iter().flatten().all(|it| it.anywhere)
            });
            match Direction::of(holds) {
                Some(Direction::Gain) => tried.gain.push(class),
                Some(Direction::Loss) => tried.loss.push(class),
                None => {}
            }
            let on_record = after.as_ref().is_some_and(|it| it.on_record);
            tried.differs = tried.differs
                || Direction::of(holds).is_some()
                || on_record
                    && match &access {
                        [Some(before), Some(after)] => {
                            match (before.as_slice(), after.as_slice()) {
                                ([before], [after]) => {
                                    !shifts(sides, &[before.clone(), after.clone()]).is_empty()
                                }
                                _ => before != after,
                            }
                        }
                        _ => true,
                    };
        }
    }

    /// The routes on which a change of these permissions shows.
    pub fn needing(
        &self,
        permissions: &[String],
        direction: Direction,
        on: &Records,
    ) -> Vec<String> {
        let [old, new] = &self.all;
        let has_records = on.no_unit
            || on.more_units
            || !(on.units.is_empty() && on.unit_pairs.is_empty() && on.records.is_empty());
        let shows = |it: &&Endpoint<'_>| {
            (if it.on_record {
                has_records
            } else {
                on.without_resource
            }) && it.required.iter().any(|name| {
                permissions
                    .binary_search_by(|it| it.as_str().cmp(name))
                    .is_ok()
            })
        };
        let endpoints = if direction == Direction::Gain {
            new
        } else {
            old
        };
        BTreeSet::from_iter(endpoints.iter().filter(shows).map(Endpoint::name))
            .into_iter()
            .collect()
    }

    pub fn changes(&self, report: &Report<'_>) -> impl Iterator<Item = RouteChange> {
        self.changed.iter().filter_map(move |route| {
            let tried = self
                .trials
                .get(&route.needs())
                .filter(|it| it.differs || !route.may_be_idle)?;
            let [before, after] = route
                .endpoints
                .each_ref()
                .map(|it| it.as_ref().map(Endpoint::asks));
            Some(RouteChange {
                tenant: report.tenant.to_owned(),
                route: route.endpoints.iter().flatten().last()?.name(),
                before,
                after,
                gain: report.who(&tried.gain),
                loss: report.who(&tried.loss),
            })
        })
    }

    /// Routes that stayed as they were, and take other requests than they did.
    pub fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}

impl Need<'_> {
    fn access(&self, sides: &Sides<'_>, standing: &Standing<'_>, me: &str) -> Vec<Access> {
        let access = |name: &&str| {
            standing.access(
                sides.permission(name).unwrap_or(usize::MAX),
                &Formula::Never,
                me,
            )
        };
        self.required
            .iter()
            .filter(|_| !self.public)
            .map(access)
            .collect()
    }
}

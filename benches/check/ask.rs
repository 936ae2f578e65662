//! One of the workload's questions, put to Postern through its public API.

use postern::{Engine, Facts, Question, Resource};

pub fn check(engine: &Engine, [user, permission, unit]: [&str; 3]) -> bool {
    let units = [unit];
    let order = Resource::new("order", "").with_facts(Facts::new().units(&units));
    engine.check(&Question::new(user, permission).on(order)).is_allowed()
}

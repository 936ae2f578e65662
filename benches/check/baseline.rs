//! The obvious design: three `HashMap`s keyed by strings, and a bitset per role.

use std::collections::HashMap;

use super::workload::{self, Workload};

pub struct Baseline {
    /// Each user's roles and units.
    users: HashMap<String, (Vec<usize>, Vec<usize>)>,
    permissions: HashMap<String, usize>,
    units: HashMap<String, usize>,
    roles: Vec<Vec<u64>>,
}

impl Baseline {
    pub fn new(workload: &Workload) -> Self {
        let word =
            |held: &[usize], at| held.iter().filter(|it| *it / 64 == at).fold(0, |word, it| word | 1 << (it % 64));
        let bitset = |held: &Vec<usize>| (0..workload::PERMISSIONS.div_ceil(64)).map(|at| word(held, at)).collect();
        Self {
            users: workload
                .users
                .iter()
                .map(|user| (user.id.clone(), (user.roles.clone(), user.units.clone())))
                .collect(),
            permissions: (0..workload::PERMISSIONS).map(|number| (workload::permission(number), number)).collect(),
            units: (0..workload::UNITS).map(|number| (workload::unit(number), number)).collect(),
            roles: workload.roles.iter().map(bitset).collect(),
        }
    }

    pub fn check(&self, [user, permission, unit]: [&str; 3]) -> bool {
        let found = (self.users.get(user), self.permissions.get(permission), self.units.get(unit));
        let (Some((roles, units)), Some(permission), Some(unit)) = found else {
            return false;
        };
        let mut words = roles.iter().filter_map(|role| self.roles.get(*role)?.get(permission / 64));
        words.any(|word| word >> (permission % 64) & 1 == 1) && units.contains(unit)
    }
}

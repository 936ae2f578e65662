//! The seeded workload of every benchmark.
//!
//! Users have UUIDs, 3 of 500 roles and 2 of 200 units; a role has 100 of 5,000 permissions.
//! A question picks its user uniformly, names one protected unit, and is allowed a third of the time.

use std::fmt::Write;

use fastrand::Rng;

pub const ROLES: usize = 500;
pub const UNITS: usize = 200;
pub const PERMISSIONS: usize = 5_000;
pub const USUAL_USERS: usize = 100_000;

pub struct Workload {
    /// Each role's permissions, sorted.
    pub roles: Vec<Vec<usize>>,
    pub users: Vec<User>,
}

pub struct User {
    pub id: String,
    pub roles: Vec<usize>,
    pub units: Vec<usize>,
}

/// A question as strings, with its answer worked out from the workload's own lists.
pub struct Asked {
    pub user: String,
    pub permission: String,
    pub unit: String,
    pub allowed: bool,
    /// The user's place in [`Workload::users`].
    pub user_index: usize,
}

pub fn permission(number: usize) -> String {
    let verb = ["get", "post", "put", "delete"].get(number % 4).copied().unwrap_or_default();
    format!("module-{}.resource-{}.item.{verb}", number / 100, number / 4 % 25)
}

pub fn role(number: usize) -> String {
    format!("role-{number}")
}

pub fn unit(number: usize) -> String {
    format!("unit-{number}")
}

/// The id of a registered record, which is in the unit of its number modulo [`UNITS`].
pub fn record(number: usize) -> String {
    uuid(&mut Rng::with_seed(!(number as u64)))
}

fn uuid(rng: &mut Rng) -> String {
    uuid::Builder::from_random_bytes(rng.u128(..).to_le_bytes()).into_uuid().to_string()
}

fn distinct(rng: &mut Rng, count: usize, among: usize) -> Vec<usize> {
    let mut picked = std::collections::BTreeSet::new();
    while picked.len() < count {
        picked.insert(rng.usize(..among));
    }
    picked.into_iter().collect()
}

fn list(numbers: &[usize], name: fn(usize) -> String) -> String {
    numbers.iter().map(|number| name(*number)).collect::<Vec<_>>().join(", ")
}

impl Workload {
    pub fn new(users: usize) -> Self {
        let mut rng = Rng::with_seed(20_261_220);
        let roles = (0..ROLES).map(|_| distinct(&mut rng, 100, PERMISSIONS)).collect();
        let user =
            |_| User { id: uuid(&mut rng), roles: distinct(&mut rng, 3, ROLES), units: distinct(&mut rng, 2, UNITS) };
        Self { roles, users: (0..users).map(user).collect() }
    }

    pub fn questions(&self, count: usize) -> Vec<Asked> {
        let mut rng = Rng::with_seed(1);
        let mut ask = || {
            let user_index = rng.usize(..self.users.len());
            let user = self.users.get(user_index)?;
            let held = || user.roles.iter().filter_map(|role| self.roles.get(*role));
            let some_role = held().nth(rng.usize(..3))?;
            let wanted = if rng.bool() { *rng.choice(some_role)? } else { rng.usize(..PERMISSIONS) };
            let place = if rng.u8(..100) < 63 { *rng.choice(&user.units)? } else { rng.usize(..UNITS) };
            let allowed = user.units.contains(&place) && held().any(|role| role.binary_search(&wanted).is_ok());
            Some(Asked {
                user: user.id.clone(),
                permission: permission(wanted),
                unit: unit(place),
                allowed,
                user_index,
            })
        };
        (0..count).map_while(|_| ask()).collect()
    }

    /// The workload as a policy file, with `records` registered orders. With `rules`, every
    /// permission is decided by three record rules that give the same answers as holding it.
    pub fn policy(&self, records: usize, rules: bool) -> Result<String, std::fmt::Error> {
        let mut text = String::from("postern: 1\npermissions:\n");
        for name in (0..PERMISSIONS).map(permission) {
            let rules = if rules { format!(", rules: [system, owners, {{holder: {name}}}]") } else { String::new() };
            writeln!(text, "  - {{name: {name}{rules}}}")?;
        }
        text.push_str("roles:\n");
        for (number, permissions) in self.roles.iter().enumerate() {
            writeln!(text, "  - {{name: {}, permissions: [{}]}}", role(number), list(permissions, permission))?;
        }
        text.push_str("units:\n");
        for id in (0..UNITS).map(unit) {
            writeln!(text, "  - {{id: {id}, protect: [create, read, update, delete]}}")?;
        }
        text.push_str(if self.users.is_empty() { "" } else { "users:\n" });
        for user in &self.users {
            writeln!(
                text,
                "  - {{id: {}, roles: [{}], units: [{}]}}",
                user.id,
                list(&user.roles, role),
                list(&user.units, unit)
            )?;
        }
        text.push_str(if records == 0 { "" } else { "records:\n" });
        for number in 0..records {
            writeln!(text, "  - {{type: order, id: {}, units: [{}]}}", record(number), unit(number % UNITS))?;
        }
        Ok(text)
    }
}

/// Questions end to end, as they would lie in a network buffer. Strings strewn over the heap
/// would have the benchmark time its own cache misses.
pub struct Packed {
    text: String,
    lengths: Vec<[u8; 3]>,
}

impl Packed {
    pub fn new(questions: &[Asked]) -> Self {
        let words = questions.iter().map(|it| [&it.user, &it.permission, &it.unit]);
        let lengths = words.clone().map(|words| words.map(|word| word.len() as u8)).collect();
        Self { text: words.flatten().map(String::as_str).collect(), lengths }
    }

    /// Each question's user, permission and unit.
    pub fn iter(&self) -> impl Iterator<Item = [&str; 3]> + Clone {
        self.lengths.iter().scan(self.text.as_str(), |rest, [user, permission, unit]| {
            let (user, after) = rest.split_at_checked(usize::from(*user))?;
            let (permission, after) = after.split_at_checked(usize::from(*permission))?;
            let (unit, after) = after.split_at_checked(usize::from(*unit))?;
            *rest = after;
            Some([user, permission, unit])
        })
    }
}

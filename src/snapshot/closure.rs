//! What each permission name reaches through includes and renames, worked out once.
//!
//! Names that reach each other form a component, and components are numbered so that includes
//! run from higher to lower numbers. Nothing here recurses, so a chain may be any length.

use petgraph::graph::DiGraph;

use super::symbols::Symbol;

/// The closure of every permission name.
#[derive(Debug, Default)]
pub struct Closure {
    /// What each name leads to in one step: its includes if defined, its successors if not.
    steps: Vec<Vec<Symbol>>,
    component: Vec<u32>,
    /// The names in each component.
    members: Vec<Vec<Symbol>>,
    /// The components that each one reaches, as a run-length bitset of inclusive ranges.
    /// A chain or a tree is a single run, where plain bitsets would take quadratic space.
    reach: Vec<Box<[(u32, u32)]>>,
}

/// A bitset of roles for each permission. One permission's roles lie side by side, so that
/// testing all of a user's roles touches one cache line.
#[derive(Debug, Default)]
pub struct RoleBits {
    width: usize,
    words: Vec<u64>,
}

impl Closure {
    /// Works out the closure of `steps`, which is indexed by symbol.
    pub fn new(steps: Vec<Vec<Symbol>>) -> Self {
        let mut graph = DiGraph::<(), ()>::new();
        for (from, next) in (0..).zip(&steps) {
            // The loop back keeps a name without steps in the graph.
            graph.extend_with_edges(next.iter().chain([&from]).map(|to| (from, *to)));
        }
        let members: Vec<Vec<Symbol>> = (petgraph::algo::kosaraju_scc(&graph).into_iter())
            .map(|nodes| nodes.into_iter().map(|node| node.index() as Symbol).collect())
            .collect();
        let mut component = vec![0; steps.len()];
        for (number, names) in (0..).zip(&members) {
            for name in names {
                if let Some(slot) = component.get_mut(*name as usize) {
                    *slot = number;
                }
            }
        }
        let mut closure = Self { steps, component, members, reach: Vec::new() };
        for number in 0..closure.members.len() as u32 {
            let below = closure.below(number).filter_map(|other| closure.reach.get(other as usize));
            let mut runs: Vec<(u32, u32)> = below.flatten().copied().chain([(number, number)]).collect();
            runs.sort_unstable();
            runs.dedup_by(|next, run| {
                let joins = next.0 <= run.1 + 1;
                if joins {
                    run.1 = run.1.max(next.1);
                }
                joins
            });
            closure.reach.push(runs.into());
        }
        closure
    }

    /// What `name` leads to in one step.
    pub fn steps(&self, name: Symbol) -> &[Symbol] {
        self.steps.get(name as usize).map_or(&[], Vec::as_slice)
    }

    /// Whether holding `from` means holding `to`.
    pub fn reaches(&self, from: Symbol, to: Symbol) -> bool {
        let found = || {
            let runs = self.reach.get(*self.component.get(from as usize)? as usize)?;
            let to = *self.component.get(to as usize)?;
            Some(runs.get(runs.partition_point(|run| run.1 < to))?.0 <= to)
        };
        found().unwrap_or(false)
    }

    /// Gives each role in `bits` everything that its permissions reach.
    pub fn spread(&self, bits: &mut RoleBits) {
        let mut roles = vec![0; bits.width];
        for names in self.members.iter().rev() {
            roles.fill(0);
            for name in names {
                merge(&mut roles, bits.row(*name));
            }
            for name in names.iter().flat_map(|name| self.steps(*name)) {
                merge(bits.row_mut(*name), &roles);
            }
        }
    }

    /// The other components that this one leads to in one step.
    fn below(&self, number: u32) -> impl Iterator<Item = u32> {
        let names = self.members.get(number as usize).into_iter().flatten();
        let next = names.flat_map(|name| self.steps(*name));
        next.filter_map(|name| self.component.get(*name as usize).copied()).filter(move |other| *other != number)
    }
}

impl RoleBits {
    /// An empty table.
    pub fn new(permissions: usize, roles: usize) -> Self {
        let width = roles.div_ceil(64);
        Self { width, words: vec![0; permissions * width] }
    }

    /// The roles of one permission; test it with [`has`].
    #[inline]
    pub fn row(&self, permission: Symbol) -> &[u64] {
        let start = permission as usize * self.width;
        self.words.get(start..start + self.width).unwrap_or_default()
    }

    fn row_mut(&mut self, permission: Symbol) -> &mut [u64] {
        let start = permission as usize * self.width;
        self.words.get_mut(start..start + self.width).unwrap_or_default()
    }

    /// Marks `role` for `permission`.
    pub fn set(&mut self, permission: Symbol, role: Symbol) {
        if let Some(word) = self.row_mut(permission).get_mut(role as usize / 64) {
            *word |= 1 << (role % 64);
        }
    }
}

/// Whether a row of [`RoleBits`] has `role`.
#[inline]
pub fn has(row: &[u64], role: Symbol) -> bool {
    row.get(role as usize / 64).copied().unwrap_or(0) >> (role % 64) & 1 == 1
}

fn merge(into: &mut [u64], from: &[u64]) {
    into.iter_mut().zip(from).for_each(|(into, from)| *into |= from);
}

//! What each name reaches in any number of steps, worked out once: the permissions that a permission
//! includes, the roles that a role includes, and the groups that a group is inside.
//!
//! Names that reach each other form a component, and components are numbered so that includes
//! run from higher to lower numbers. Nothing here recurses, so a chain may be any length.

use petgraph::graph::DiGraph;

use super::symbols::Symbol;
use crate::pace;

/// The closure of every name of one sort.
#[derive(Debug, Default)]
pub struct Closure {
    /// What each name leads to in one step.
    steps: Vec<Vec<Symbol>>,
    component: Vec<u32>,
    /// Every name, in order of component.
    members: Vec<Symbol>,
    /// Where each component starts in `members`, and where the last one ends.
    starts: Vec<u32>,
    /// The components that each one reaches, as a run-length bitset of inclusive ranges.
    /// A chain or a tree is a single run, where plain bitsets would take quadratic space.
    reach: Vec<Box<[(u32, u32)]>>,
}

/// A bitset for each name, such as the roles that hold each permission. One row's bits lie side by
/// side, so that testing all of a user's roles touches one cache line.
#[derive(Debug, Default)]
pub struct BitTable {
    width: usize,
    words: Vec<u64>,
}

impl Closure {
    /// Works out the closure of `steps`, which is indexed by symbol.
    pub fn new(steps: Vec<Vec<Symbol>>) -> Self {
        Self::within(steps, usize::MAX).unwrap_or_default()
    }

    /// [`Self::new`], unless there are more than `most_pairs` pairs of a name and another that it reaches.
    pub fn within(steps: Vec<Vec<Symbol>>, most_pairs: usize) -> Option<Self> {
        let mut graph = DiGraph::<(), ()>::new();
        for (from, next) in (0..).zip(&steps) {
            // The loop back keeps a name without steps in the graph.
            graph.extend_with_edges(next.iter().chain([&from]).map(|to| (from, *to)));
            pace::small_step();
        }
        let mut closure = Self { component: vec![0; steps.len()], steps, starts: vec![0], ..Self::default() };
        let mut pairs_left = most_pairs;
        for (number, nodes) in (0..).zip(petgraph::algo::kosaraju_scc(&graph)) {
            for node in &nodes {
                closure.component.get_mut(node.index()).into_iter().for_each(|slot| *slot = number);
                closure.members.push(node.index() as Symbol);
            }
            closure.starts.push(closure.members.len() as u32);
            let below = closure.below(number).filter_map(|other| closure.reach.get(other as usize));
            let mut runs: Vec<(u32, u32)> = below.flatten().copied().chain([(number, number)]).collect();
            runs.sort();
            runs.dedup_by(|next, run| {
                let joins = next.0 <= run.1 + 1;
                if joins {
                    run.1 = run.1.max(next.1);
                }
                joins
            });
            let reached: usize = runs.iter().map(|run| closure.names_in(*run).len()).sum();
            pairs_left = pairs_left.checked_sub(nodes.len().saturating_mul(reached - 1))?;
            closure.reach.push(runs.into());
            pace::small_step();
        }
        Some(closure)
    }

    /// The names of a run of components.
    #[inline]
    fn names_in(&self, (first, last): (u32, u32)) -> &[Symbol] {
        let start = |component: u32| self.starts.get(component as usize).map(|start| *start as usize);
        start(first).zip(start(last + 1)).and_then(|(start, end)| self.members.get(start..end)).unwrap_or_default()
    }

    /// Every name that `from` reaches, itself included, the nearest roughly first.
    #[inline]
    pub fn reached_from(&self, from: Symbol) -> impl Iterator<Item = Symbol> {
        let runs = self.component.get(from as usize).and_then(|component| self.reach.get(*component as usize));
        runs.into_iter().flatten().flat_map(|run| self.names_in(*run)).copied().rev()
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

    /// Adds the bits of each name's row to the rows of all the names that it reaches.
    pub fn spread(&self, bits: &mut BitTable) {
        let mut gathered = vec![0; bits.width];
        for names in (0..self.reach.len() as u32).rev().map(|number| self.names_in((number, number))) {
            pace::small_step();
            gathered.fill(0);
            for name in names {
                merge(&mut gathered, bits.row(*name));
            }
            for name in names.iter().flat_map(|name| self.steps(*name)) {
                bits.merge(*name, &gathered);
            }
        }
    }

    /// The other components that this one leads to in one step.
    fn below(&self, number: u32) -> impl Iterator<Item = u32> {
        let names = self.names_in((number, number)).iter();
        let next = names.flat_map(|name| self.steps(*name));
        next.filter_map(|name| self.component.get(*name as usize).copied()).filter(move |other| *other != number)
    }
}

impl BitTable {
    /// An empty table.
    pub fn new(rows: usize, bits: usize) -> Self {
        let width = bits.div_ceil(64);
        Self { width, words: vec![0; rows * width] }
    }

    /// The bits of one name; test it with [`has`].
    #[inline]
    pub fn row(&self, name: Symbol) -> &[u64] {
        let start = name as usize * self.width;
        self.words.get(start..start + self.width).unwrap_or_default()
    }

    fn row_mut(&mut self, name: Symbol) -> &mut [u64] {
        let start = name as usize * self.width;
        self.words.get_mut(start..start + self.width).unwrap_or_default()
    }

    /// Sets one bit in a name's row.
    pub fn set(&mut self, name: Symbol, bit: Symbol) {
        if let Some(word) = self.row_mut(name).get_mut(bit as usize / 64) {
            *word |= 1 << (bit % 64);
        }
    }

    /// Sets these bits in a name's row.
    pub fn merge(&mut self, name: Symbol, bits: &[u64]) {
        merge(self.row_mut(name), bits);
    }
}

/// Whether a row of a [`BitTable`] has this bit set.
#[inline]
pub fn has(row: &[u64], bit: Symbol) -> bool {
    row.get(bit as usize / 64).copied().unwrap_or(0) >> (bit % 64) & 1 == 1
}

/// The bits that are set in a row.
pub fn ones(row: &[u64]) -> impl Iterator<Item = Symbol> {
    (0..).zip(row).flat_map(|(at, word): (u32, _)| {
        let rests = std::iter::successors(Some(*word), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|rest| *rest != 0).map(move |rest| at * 64 + rest.trailing_zeros())
    })
}

fn merge(into: &mut [u64], from: &[u64]) {
    into.iter_mut().zip(from).for_each(|(into, from)| *into |= from);
}

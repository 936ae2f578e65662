//! On which records two [`Access`]es differ.
//!
//! Units that lie in the same scopes and are equally open behave alike, so one of each sort is
//! tried: a handful, however many units there are.

use std::collections::BTreeSet;

use super::Direction;
use super::formula::{Asked, Formula, Opaque, Sample, subsets};
use super::sides::{Both, Sides};
use super::standing::Access;
use crate::review::bits::Bits;

/// With more sorts of unit than this, records in three or more are not tried.
const MOST_SORTS: usize = 10;

/// A set of questions about one permission.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Places {
    pub anywhere: bool,
    pub no_unit: bool,
    /// Records in just one of these.
    pub units: Bits,
    /// Records in one unit of each set, neither being among `units`.
    pub pairs: BTreeSet<[Bits; 2]>,
    /// Some records in three or more units; said only where no smaller record changes.
    pub wider: bool,
}

/// One way in which the answers change.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shift {
    pub direction: Direction,
    pub places: Places,
    pub owned: Option<bool>,
    pub public: Option<bool>,
    /// What could not be enumerated. With any, `places` is where a change is possible.
    pub depends_on: BTreeSet<String>,
}

/// Tries records against two accesses, in one direction.
struct Trial<'a> {
    sides: &'a Sides<'a>,
    access: &'a Both<Access>,
    direction: Direction,
    sorts: &'a [(usize, Bits)],
}

impl Places {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn join(&mut self, other: &Self) {
        self.anywhere |= other.anywhere;
        self.no_unit |= other.no_unit;
        self.wider |= other.wider;
        self.units.join(&other.units);
        // Many users' pairs would be a flood, so they become the one block that holds them all.
        if self.pairs != other.pairs {
            let blocks = std::mem::take(&mut self.pairs).into_iter().chain(other.pairs.iter().cloned());
            self.pairs.extend(blocks.reduce(|mut all, one| {
                all.iter_mut().zip(&one).for_each(|(all, one)| all.join(one));
                all
            }));
        }
    }
}

impl Shift {
    /// A shift of which only the direction is known so far.
    pub fn new(direction: Direction) -> Self {
        Self { direction, places: Places::default(), owned: None, public: None, depends_on: BTreeSet::new() }
    }
}

/// Whether a record is allowed before and after.
pub fn answers(sides: &Sides<'_>, access: &Both<Access>, records: Both<Option<Sample<'_>>>) -> Both<bool> {
    let mut each = sides.both.iter().zip(access).zip(records);
    std::array::from_fn(|_| {
        each.next().is_some_and(|((side, access), record)| record.is_some_and(|it| access.allows(side, &it)))
    })
}

/// Every way in which the answers change from the first access to the second.
pub fn shifts(sides: &Sides<'_>, access: &Both<Access>) -> Vec<Shift> {
    let [old, new] = access;
    if old == new && (sides.have_same_units() || old.granted == Formula::Never) {
        return Vec::new();
    }
    let asked = Asked::by([&old.granted, &new.granted]);
    let knives = (sides.both.iter().flat_map(|side| [&side.defined, &side.deleted]))
        .chain(access.iter().flat_map(|it| &it.passes))
        .chain(asked.scopes.iter().copied());
    let mut all = Bits::default();
    sides.both.iter().for_each(|side| all.join(&side.defined));
    let sorts = all.split(knives).into_iter().filter_map(|sort| Some((sort.first()?, sort)));
    let mut sorts: Vec<_> = sorts.collect();
    sorts.sort_unstable();

    let mut shifts = Vec::new();
    for direction in [Direction::Gain, Direction::Loss] {
        let mut found = Trial { sides, access, direction, sorts: &sorts }.shifts(&asked);
        if Direction::of([old.anywhere, new.anywhere]) == Some(direction) {
            if !found.first().is_some_and(|it| it.depends_on.is_empty()) {
                found.insert(0, Shift::new(direction));
            }
            found.iter_mut().take(1).for_each(|it| it.places.anywhere = true);
        }
        shifts.append(&mut found);
    }
    shifts
}

impl Trial<'_> {
    fn shifts(&self, asked: &Asked<'_>) -> Vec<Shift> {
        let [old, new] = self.access;
        let allowing = if self.direction == Direction::Gain { new } else { old };
        if allowing.granted == Formula::Never {
            return Vec::new();
        }
        let Some(outcomes) = asked.outcomes() else {
            let units = (0..self.sides.units.len()).collect();
            let places = Places { no_unit: true, units, ..Places::default() };
            return vec![Shift { places, depends_on: asked.facts(), ..Shift::new(self.direction) }];
        };
        let values = |asked: bool| {
            if asked { &[Some(true), Some(false)][..] } else { &[None] }
        };
        let mut shifts = Vec::new();
        for owned in values(asked.owned) {
            for public in values(asked.public) {
                let shift = Shift { owned: *owned, public: *public, ..Shift::new(self.direction) };
                shifts.push(self.fill(shift, asked, &outcomes));
            }
        }
        shifts.retain(|it| !it.places.is_empty());
        merge(&mut shifts, |it| &mut it.public);
        merge(&mut shifts, |it| &mut it.owned);
        shifts
    }

    fn fill(&self, mut shift: Shift, asked: &Asked<'_>, outcomes: &[Vec<&Opaque>]) -> Shift {
        for (at, passes) in outcomes.iter().enumerate() {
            let (owned, public) = (shift.owned == Some(true), shift.public == Some(true));
            let mut places = self.places(Sample { units: &[], owned, public, passes });
            if places.is_empty() && self.has_wide_records() && self.sorts.len() > MOST_SORTS {
                places.wider = true;
                shift.depends_on.insert("record.units".to_owned());
            }
            if at > 0 && places != shift.places {
                shift.depends_on.extend(asked.facts());
                // Blocks are kept apart, so that each pair stays where a change is possible.
                places.pairs.extend(shift.places.pairs.iter().cloned());
            }
            shift.places.pairs.clone_from(&places.pairs);
            shift.places.join(&places);
        }
        shift
    }

    /// A plain grant needs one unit for its scope and one to pass, so two units show any change.
    /// Rules can ask for more, and a third unit can be one that came, went or was deleted.
    fn has_wide_records(&self) -> bool {
        let is_plain = |it: &Access| matches!(it.granted, Formula::Always | Formula::Never | Formula::Within(_, true));
        !self.sides.have_same_units() || !self.access.iter().all(is_plain)
    }

    fn places(&self, record: Sample<'_>) -> Places {
        let moves = |units: &[usize]| {
            let record = Some(Sample { units, ..record });
            Direction::of(answers(self.sides, self.access, [record; 2])) == Some(self.direction)
        };
        let mut places = Places { no_unit: moves(&[]), ..Places::default() };
        let (moved, mut rest): (Vec<_>, Vec<_>) = self.sorts.iter().partition(|it| moves(&[it.0]));
        moved.iter().for_each(|it| places.units.join(&it.1));
        while let Some((one, sort)) = rest.pop() {
            let mut others = Bits::default();
            rest.iter().filter(|it| moves(&[*one, it.0])).for_each(|it| others.join(&it.1));
            if !others.is_empty() {
                let mut block = [sort.clone(), others];
                block.sort_by_key(|units| (units.count(), units.first()));
                places.pairs.insert(block);
            }
        }
        if places.is_empty() && self.has_wide_records() && self.sorts.len() <= MOST_SORTS {
            let units: Vec<usize> = self.sorts.iter().map(|it| it.0).collect();
            places.wider = subsets(&units).any(|units| moves(&units));
        }
        places
    }
}

/// Joins two shifts that differ only in one fact, which then does not matter.
fn merge(shifts: &mut Vec<Shift>, fact: fn(&mut Shift) -> &mut Option<bool>) {
    let blind = |shift: &Shift| {
        let mut shift = shift.clone();
        *fact(&mut shift) = None;
        shift
    };
    let mut merged: Vec<Shift> = Vec::new();
    for shift in shifts.drain(..) {
        match merged.iter_mut().find(|kept| blind(kept) == blind(&shift)) {
            Some(kept) => *fact(kept) = None,
            None => merged.push(shift),
        }
    }
    *shifts = merged;
}

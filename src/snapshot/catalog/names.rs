//! A map from names that checks look up.

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::model::name::canonical;

/// A name of usual length lies in its entry, which saves a check a second cache miss.
#[derive(Debug)]
pub struct NameMap<T>(HashMap<SmallVec<[u8; 36]>, T>);

impl<T> Default for NameMap<T> {
    fn default() -> Self {
        Self(HashMap::default())
    }
}

impl<T: Copy> NameMap<T> {
    /// Adds a canonical name, unless it is there already.
    pub fn add(&mut self, name: &str, value: T) {
        self.0.entry(name.as_bytes().into()).or_insert(value);
    }

    /// Looks a name up as given, and only on a miss in its canonical spelling.
    #[inline]
    pub fn get(&self, name: &str) -> Option<T> {
        if self.0.is_empty() {
            return None;
        }
        self.0.get(name.as_bytes()).or_else(|| self.respelt(name)).copied()
    }

    #[cold]
    fn respelt(&self, name: &str) -> Option<&T> {
        self.0.get(canonical(name).as_bytes())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, T)> {
        self.0.iter().filter_map(|(name, value)| Some((str::from_utf8(name).ok()?, *value)))
    }
}

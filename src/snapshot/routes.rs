//! A tenant's routes, compiled for matching.

use super::Definitions;
use crate::model::Problem;

/// Native routes and modules' handlers.
#[derive(Debug, Default)]
pub struct RouteTable {
    problems: Vec<Problem>,
}

impl RouteTable {
    /// Compiles the routes and modules among `definitions`. It runs when either kind changes.
    pub(super) fn compile(_definitions: &Definitions) -> Self {
        Self::default()
    }

    /// What could not be compiled.
    pub fn problems(&self) -> &[Problem] {
        &self.problems
    }
}

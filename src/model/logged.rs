//! One line of the decision log.

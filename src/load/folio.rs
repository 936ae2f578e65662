//! FOLIO's own files, recognised by their shape.

use super::batch::File;
use super::node::Node;

/// Reads `root` if it is one of FOLIO's files, and says whether it was.
pub fn read(_: &mut File<'_>, _: &Node) -> bool {
    false
}

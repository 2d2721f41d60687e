//! Fixed-width records by id: a sparse byte string, and a layout that gives its bits names.

mod aggregate;
mod backlog;
mod crew;
mod kind;
mod labels;
mod layout;
mod pages;
mod records;
mod selection;
mod stored;
mod tally;
#[cfg(test)]
mod tests;
mod window;

pub use self::aggregate::{Group, Stats, count_by, select, stats};
pub use self::backlog::Backlogged;
pub(crate) use self::crew::SharedWork;
pub use self::kind::{Kind, parse_integer};
pub use self::layout::{Datum, Field, Layout};
pub use self::pages::{MAX_BYTES, Pages};
pub use self::records::{Overflow, Records};
pub use self::selection::{Comparison, Selection};

/// Why a request was refused, in words for the user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem(pub String);

impl Problem {
    /// Quotes the start of `name`, which may be any bytes, between two phrases.
    #[cold]
    fn about(before: &str, name: &[u8], after: &str) -> Problem {
        Problem(format!("{before} '{}'{after}", name[..name.len().min(64)].escape_ascii()))
    }
}

#[derive(Clone, Default)]
pub struct Packed {
    pub bytes: Backlogged,
    pub layout: Option<Layout>,
}

impl Packed {
    /// The bytes as records that can be changed, if there is a layout.
    pub fn records(&mut self) -> Option<Records<'_>> {
        Some(Records { bytes: &mut self.bytes, layout: self.layout.as_mut()? })
    }
}

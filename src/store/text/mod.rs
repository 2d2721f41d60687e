//! Short text: the tables of `symbols` that compress it, and their `training`.

mod codec;
mod symbols;
mod training;

pub use self::codec::{Codec, is_short_text, looks_coded};
pub(crate) use self::symbols::Symbols;

/// Room for a value on its way in or out.
pub type Scratch = smallvec::SmallVec<[u8; 256]>;

//! The common shapes of a shard, for each of which the same source is compiled again.

use super::columns::{Codings, Column};
use super::header::{Exceptions, Header};

/// In the first two, the keys have one length and the values one coding, and there are no deadlines or exceptions.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Numbers,
    Texts,
    General,
}

impl Header {
    #[inline(always)]
    pub fn shape(&self) -> Shape {
        let irregular_bits = self.suffix_len.width | self.deadline.width | self.codings.width;
        if irregular_bits != 0 || self.exceptions.count != 0 || self.has_numbers_in_heap {
            Shape::General
        } else if u64::from(self.text_code.width) | self.text_code.base == 0 {
            Shape::Numbers
        } else if self.number.width == 0 {
            Shape::Texts
        } else {
            Shape::General
        }
    }

    /// Runs `work` on an equal header, in which all that its shape implies is spelled as constants. Each copy of `work`
    /// then loses the code for the other shapes, as long as it and what it calls are `#[inline(always)]`.
    #[inline(always)]
    pub fn by_shape<R>(self, work: impl FnOnce(Header) -> R) -> R {
        let regular = Header {
            suffix_len: Column { width: 0, ..self.suffix_len },
            deadline: Column::default(),
            codings: Codings { palette: [self.codings.palette[0]; 2], width: 0 },
            exceptions: Exceptions::default(),
            has_numbers_in_heap: false,
            ..self
        };
        match self.shape() {
            Shape::Numbers => work(Header { text_code: Column::default(), ..regular }),
            Shape::Texts => work(Header { number: Column { width: 0, ..self.number }, ..regular }),
            Shape::General => work(self),
        }
    }
}

//! The common shapes of a shard, which have quicker code of their own.

use super::columns::{Codings, Column};
use super::header::{Exceptions, Header};
use super::index::Index;
use crate::store::bits;

impl Header {
    /// Whether its rows are short keys or none, with numbers of one coding and no deadlines, and one load gets
    /// either. Unlike in a [regular](Header::regular) shard, keys may differ in length, and have no tails.
    #[inline(always)]
    pub fn has_short_rows_only(&self) -> bool {
        self.end() == self.heap_at()
            && self.number.width.max(self.index.low_width + self.suffix_len.width) <= bits::PEEKED_BITS
            && self.text_code.base == 0
            && self.text_code.width + self.deadline.width + self.codings.width == 0
            && !(self.index.is_front_coded() && self.index.low_width > 0)
    }

    /// The same header if the shard is uniform: its keys have one length, its values have one coding, and it has no
    /// deadlines or exceptions. That is now spelled in constants, so code that is inlined after this call loses all its
    /// other cases.
    #[inline(always)]
    fn uniform(self) -> Option<Header> {
        let Header { suffix_len, deadline, codings, exceptions, .. } = self;
        let is_uniform = (suffix_len.width | deadline.width | codings.width | exceptions.count as u32 == 0)
            & !self.has_numbers_in_heap;
        is_uniform.then_some(Header {
            suffix_len: Column { width: 0, ..suffix_len },
            deadline: Column::default(),
            codings: Codings { palette: [codings.palette[0]; 2], width: 0 },
            exceptions: Exceptions::default(),
            has_numbers_in_heap: false,
            ..self
        })
    }

    /// As [`Header::uniform`], if its values are all numbers too.
    #[inline(always)]
    pub fn regular(self) -> Option<Header> {
        let header = self.uniform().filter(|it| u64::from(it.text_code.width) | it.text_code.base == 0)?;
        Some(Header { text_code: Column::default(), ..header })
    }

    /// Whether it would be [regular](Header::regular) if its keys had one length.
    #[inline(always)]
    pub fn has_alike_numbers(self) -> bool {
        Header { suffix_len: Column::default(), ..self }.regular().is_some()
    }

    /// As [`Header::uniform`], for texts under an index of heads.
    #[inline(always)]
    pub fn uniform_with_texts(self) -> Option<Header> {
        let header = self.uniform().filter(|it| it.number.width == 0 && !it.index.is_front_coded())?;
        Some(Header { number: Column { width: 0, ..header.number }, ..header })
    }

    /// As [`Header::uniform_with_texts`], if every row has a text, and its head is all of its key, as with ids.
    #[inline(always)]
    pub fn texts_by_head(self) -> Option<Header> {
        let head_len = self.head_len as u64;
        let header =
            self.uniform_with_texts().filter(|it| it.text_code.base > 0 && it.suffix_len.base == head_len)?;
        Some(Header { suffix_len: Column { base: head_len, width: 0 }, ..header })
    }

    /// As [`Header::regular`], for a shard that has an index of heads.
    #[inline(always)]
    pub fn regular_with_keys(self) -> Option<Header> {
        self.regular().filter(|header| !header.index.is_front_coded())
    }

    /// As [`Header::regular`], for a shard of a sequence.
    #[inline(always)]
    pub fn regular_without_keys(self) -> Option<Header> {
        self.regular().map(|header| Header { heap_len: 0, ..header.without_keys() })
    }

    /// As [`Header::uniform`], for texts in a shard of a sequence.
    #[inline(always)]
    pub fn uniform_texts_without_keys(self) -> Option<Header> {
        let header = self.uniform().filter(|it| it.number.width == 0)?.without_keys();
        Some(Header { number: Column { width: 0, ..header.number }, ..header })
    }

    #[inline(always)]
    fn without_keys(self) -> Header {
        let (index, suffix_len) = (Index::front_coded(0), Column::default());
        Header { index, suffix_len, prefix_len: 0, head_len: 0, ..self }
    }
}

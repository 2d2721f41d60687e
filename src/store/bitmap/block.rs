//! The members that share their upper 48 bits, in the smallest of Roaring's representations.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use roaring::RoaringBitmap;

use super::sorted_array::SortedArray;
use crate::store::memory::{Relocator, size_class};
use crate::store::sparse_map::Item;

pub const BLOCK_MEMBERS: u32 = 1 << 16;
/// Above this many members, a Roaring container is a bitset and not an array.
pub const MAX_ARRAY_MEMBERS: u32 = 4096;
pub const BITSET_BYTES: usize = 8192;
/// The crate's list of containers, when it holds one.
const CONTAINER_LIST_BYTES: usize = 48;
/// A container is looked at again after one edit per this many of its bytes, and a few more.
const BYTES_PER_EDIT: usize = 16;
const MIN_EDITS_PER_TIDY: usize = 4;

static FULL: LazyLock<RoaringBitmap> = LazyLock::new(|| span(0..=u16::MAX));

#[derive(Clone)]
pub enum Block {
    Array(SortedArray),
    /// A bitset or runs.
    Container {
        members: RoaringBitmap,
        len: u16,
        /// The size of the container's buffer when it was last tidied.
        bytes: u16,
        edits_until_tidy: u16,
    },
    Full,
}

const _: () = assert!(size_of::<Block>() == 32);

impl Default for Block {
    fn default() -> Self {
        Block::Array(SortedArray::default())
    }
}

pub fn span(range: RangeInclusive<u16>) -> RoaringBitmap {
    let mut members = RoaringBitmap::new();
    members.insert_range(u32::from(*range.start())..=u32::from(*range.end()));
    members
}

/// The bytes of a one-container bitmap's serialized form that come before the container.
pub fn header_bytes(is_run: bool) -> usize {
    if is_run { 9 } else { 16 }
}

impl Block {
    /// The one place that picks a representation. The members must be below [`BLOCK_MEMBERS`].
    pub fn new(mut members: RoaringBitmap) -> Block {
        let len = members.len() as usize;
        if len == BLOCK_MEMBERS as usize {
            return Block::Full;
        }
        members.optimize();
        let is_run = members.statistics().n_run_containers > 0;
        let bytes = members.serialized_size().saturating_sub(header_bytes(is_run));
        if len <= MAX_ARRAY_MEMBERS as usize && 2 * len <= bytes + CONTAINER_LIST_BYTES {
            return Block::Array(SortedArray::new(len, members.iter().map(|member| member as u16)));
        }
        let edits_until_tidy = (MIN_EDITS_PER_TIDY + bytes / BYTES_PER_EDIT) as u16;
        // A clone has none of the spare capacity that the crate's vectors gather.
        Block::Container {
            members: members.clone(),
            len: len as u16,
            bytes: size_class(bytes) as u16,
            edits_until_tidy,
        }
    }

    pub fn len(&self) -> u32 {
        match self {
            Block::Array(array) => array.members().len() as u32,
            Block::Container { len, .. } => u32::from(*len),
            Block::Full => BLOCK_MEMBERS,
        }
    }

    pub fn members(&self) -> Cow<'_, RoaringBitmap> {
        match self {
            Block::Array(array) => {
                let members = RoaringBitmap::from_sorted_iter(array.members().iter().copied().map(u32::from));
                Cow::Owned(members.expect("the array is sorted"))
            }
            Block::Container { members, .. } => Cow::Borrowed(members),
            Block::Full => Cow::Borrowed(&FULL),
        }
    }

    pub fn contains(&self, member: u16) -> bool {
        match self {
            Block::Array(array) => array.find(member).is_ok(),
            Block::Container { members, .. } => members.contains(member.into()),
            Block::Full => true,
        }
    }

    pub fn count_below(&self, member: u16) -> u64 {
        match self {
            Block::Array(array) => array.find(member).unwrap_or_else(|at| at) as u64,
            _ => member.checked_sub(1).map_or(0, |last| self.members().rank(last.into())),
        }
    }

    pub fn select(&self, index: u64) -> Option<u16> {
        match self {
            Block::Array(array) => array.members().get(index as usize).copied(),
            _ => self.members().select(index as u32).map(|member| member as u16),
        }
    }

    /// Visits up to `limit` members of the range, in ascending order.
    pub fn for_each(&self, range: RangeInclusive<u16>, limit: usize, mut visit: impl FnMut(u16)) {
        let (first, last) = range.into_inner();
        if let Block::Array(array) = self {
            let from_first = array.members()[self.count_below(first) as usize..].iter().copied();
            from_first.take_while(|&member| member <= last).take(limit).for_each(visit);
        } else {
            let members = self.members();
            members
                .range(u32::from(first)..=u32::from(last))
                .take(limit)
                .for_each(|member| visit(member as u16));
        }
    }

    /// Tells whether the member is new.
    pub fn insert(&mut self, member: u16) -> bool {
        match self {
            Block::Array(array) => {
                let Err(at) = array.find(member) else { return false };
                let stays = !array.is_full()
                    || (array.members().len() < MAX_ARRAY_MEMBERS as usize && !array.suits_runs());
                if stays {
                    array.insert(at, member);
                    return true;
                }
            }
            Block::Container { members, len: len @ ..=0xfffe, edits_until_tidy: edits @ 1.., .. } => {
                let added = members.insert(member.into());
                *len += u16::from(added);
                *edits -= u16::from(added);
                return added;
            }
            Block::Container { .. } => {}
            Block::Full => return false,
        }
        !self.contains(member) && self.rewrite(|members| members.insert(member.into()))
    }

    pub fn remove(&mut self, member: u16) -> bool {
        match self {
            Block::Array(array) => array.find(member).map(|at| array.remove(at)).is_ok(),
            Block::Container { members, len, edits_until_tidy: edits @ 1.., .. } => {
                let removed = members.remove(member.into());
                *len -= u16::from(removed);
                *edits -= u16::from(removed);
                removed
            }
            _ => self.contains(member) && self.rewrite(|members| members.remove(member.into())),
        }
    }

    /// Makes any change, and picks the representation afresh.
    pub fn rewrite<R>(&mut self, change: impl FnOnce(&mut RoaringBitmap) -> R) -> R {
        let mut members = match std::mem::take(self) {
            Block::Container { members, .. } => members,
            other => other.members().into_owned(),
        };
        let result = change(&mut members);
        *self = Block::new(members);
        result
    }
}

impl Item for Block {
    fn weight(&self) -> u64 {
        self.len().into()
    }

    fn heap_bytes(&self) -> usize {
        match self {
            Block::Array(array) => array.heap_bytes(),
            Block::Container { bytes, .. } => CONTAINER_LIST_BYTES + usize::from(*bytes),
            Block::Full => 0,
        }
    }

    fn relocate(&mut self, relocator: &mut impl Relocator) {
        match self {
            Block::Array(array) => array.relocate(relocator),
            // The crate's buffers cannot be handed to the allocator, but fresh ones land in well-used
            // pages. A bitset is whole pages already.
            Block::Container { members, bytes, .. } if usize::from(*bytes) < BITSET_BYTES => {
                *members = members.clone()
            }
            _ => {}
        }
    }
}

//! The members that share their upper 48 bits: one Roaring container, kept compact.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use roaring::RoaringBitmap;

use crate::store::memory::{Relocator, size_class};
use crate::store::sparse_map::Item;

pub const BLOCK_MEMBERS: u32 = 1 << 16;
/// Above this many members, a Roaring container is a bitset and not an array.
pub const MAX_ARRAY_MEMBERS: u32 = 4096;
pub const BITSET_BYTES: usize = 8192;
const MAX_FEW: usize = 11;
/// The crate's list of containers, when it holds one.
const CONTAINER_LIST_BYTES: usize = 48;
/// Single edits between two looks at whether another representation has become smaller.
const MIN_EDITS_PER_TIDY: usize = 4;
const BITSET_EDITS_PER_TIDY: usize = 1024;

static FULL: LazyLock<RoaringBitmap> = LazyLock::new(|| span(0..=u16::MAX));

#[derive(Clone)]
pub enum Block {
    /// So few that they need no allocation; sorted.
    Few {
        len: u8,
        members: [u16; MAX_FEW],
    },
    Many(Container),
    Full,
}

pub struct Container {
    members: RoaringBitmap,
    len: u16,
    /// The size of the container's buffer when it was last tidied.
    bytes: u16,
    /// An array has at least this much room, so that the crate never doubles it.
    edits_left: u16,
}

const _: () = assert!(size_of::<Block>() == 32);

impl Default for Block {
    fn default() -> Self {
        Block::Few { len: 0, members: [0; MAX_FEW] }
    }
}

/// A clone's array has no room, so its next edit tidies it first.
impl Clone for Container {
    fn clone(&self) -> Self {
        Container { members: self.members.clone(), edits_left: 0, ..*self }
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

pub fn is_run(members: &RoaringBitmap) -> bool {
    members.statistics().n_run_containers > 0
}

impl Container {
    /// Picks the smallest representation. With `room`, an array's capacity fills its size class.
    fn tidy(mut members: RoaringBitmap, room: bool) -> Container {
        members.optimize();
        let (len, is_run) = (members.len() as usize, is_run(&members));
        let (mut bytes, mut edits) = (members.serialized_size() - header_bytes(is_run), 0);
        let mut fillers = RoaringBitmap::new();
        if is_run {
            edits = MIN_EDITS_PER_TIDY + bytes / 64;
        } else if bytes == BITSET_BYTES {
            edits = if len > MAX_ARRAY_MEMBERS as usize { BITSET_EDITS_PER_TIDY } else { 1 };
        } else if room {
            // The crate cannot reserve, but a clone has exact capacity and a removal keeps it.
            bytes = size_class(bytes + 2 * MIN_EDITS_PER_TIDY).min(BITSET_BYTES);
            edits = bytes / 2 - len;
            fillers.extend((0..).filter(|&filler| !members.contains(filler)).take(edits));
            members |= &fillers;
        }
        let mut members = members.clone();
        members -= &fillers;
        Container { members, len: len as u16, bytes: size_class(bytes) as u16, edits_left: edits as u16 }
    }

    #[inline]
    fn for_one_edit(&mut self) -> &mut RoaringBitmap {
        if self.edits_left == 0 {
            *self = Container::tidy(std::mem::take(&mut self.members), true);
        }
        self.edits_left -= 1;
        &mut self.members
    }
}

impl Block {
    /// The one place that picks a representation. The members must be below [`BLOCK_MEMBERS`].
    pub fn new(members: RoaringBitmap) -> Block {
        match members.len() as usize {
            len @ ..=MAX_FEW => {
                let mut few = [0; MAX_FEW];
                few.iter_mut().zip(&members).for_each(|(slot, member)| *slot = member as u16);
                Block::Few { len: len as u8, members: few }
            }
            len if len == BLOCK_MEMBERS as usize => Block::Full,
            _ => Block::Many(Container::tidy(members, false)),
        }
    }

    #[inline]
    pub fn len(&self) -> u32 {
        match self {
            Block::Few { len, .. } => u32::from(*len),
            Block::Many(container) => u32::from(container.len),
            Block::Full => BLOCK_MEMBERS,
        }
    }

    pub fn members(&self) -> Cow<'_, RoaringBitmap> {
        match self {
            Block::Few { len, members } => {
                Cow::Owned(members[..usize::from(*len)].iter().copied().map(u32::from).collect())
            }
            Block::Many(container) => Cow::Borrowed(&container.members),
            Block::Full => Cow::Borrowed(&FULL),
        }
    }

    #[inline]
    pub fn contains(&self, member: u16) -> bool {
        match self {
            Block::Few { len, members } => members[..usize::from(*len)].contains(&member),
            Block::Many(container) => container.members.contains(member.into()),
            Block::Full => true,
        }
    }

    /// How many members are below `bound`, which may be [`BLOCK_MEMBERS`].
    pub fn count_below(&self, bound: u32) -> u64 {
        bound.checked_sub(1).map_or(0, |last| self.members().rank(last))
    }

    /// Tells whether the member is new.
    #[inline]
    pub fn insert(&mut self, member: u16) -> bool {
        match self {
            Block::Many(container) if container.len < u16::MAX => {
                let added = container.for_one_edit().insert(member.into());
                container.len += u16::from(added);
                container.edits_left += u16::from(!added);
                added
            }
            Block::Few { len, members } if usize::from(*len) < MAX_FEW => {
                let Err(at) = members[..usize::from(*len)].binary_search(&member) else { return false };
                members.copy_within(at..MAX_FEW - 1, at + 1);
                members[at] = member;
                *len += 1;
                true
            }
            _ => !self.contains(member) && self.rewrite(|members| members.insert(member.into())),
        }
    }

    pub fn remove(&mut self, member: u16) -> bool {
        if !self.contains(member) {
            return false;
        }
        match self {
            Block::Many(container) if usize::from(container.len) > MAX_FEW + 1 => {
                container.for_one_edit().remove(member.into());
                container.len -= 1;
                // The crate has just made an exact array of what was a bitset.
                if u32::from(container.len) == MAX_ARRAY_MEMBERS {
                    container.edits_left = 0;
                }
                true
            }
            _ => self.rewrite(|members| members.remove(member.into())),
        }
    }

    /// Makes any change, and picks the representation afresh.
    pub fn rewrite<R>(&mut self, change: impl FnOnce(&mut RoaringBitmap) -> R) -> R {
        let mut members = match std::mem::take(self) {
            Block::Many(container) => container.members,
            other => other.members().into_owned(),
        };
        let result = change(&mut members);
        *self = Block::new(members);
        result
    }
}

impl Item for Block {
    #[inline]
    fn weight(&self) -> u64 {
        self.len().into()
    }

    fn heap_bytes(&self) -> usize {
        if let Block::Many(container) = self {
            CONTAINER_LIST_BYTES + usize::from(container.bytes)
        } else {
            0
        }
    }

    /// The crate's buffers cannot be handed to the allocator, but fresh ones land in well-used pages.
    fn relocate(&mut self, _: &mut impl Relocator) {
        if let Block::Many(container) = self
            && usize::from(container.bytes) < BITSET_BYTES
        {
            self.rewrite(|_| ());
        }
    }
}

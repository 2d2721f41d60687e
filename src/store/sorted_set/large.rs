//! A large set's second table, whose keys are those of `order`.
//!
//! A long member is not kept twice. Here it has only as many of its first bytes as no other member shares, which
//! sort as the whole does, and lead to it in the table of members.

use std::ops::Range;

use super::order;
use super::score::{Scale, score_of};
use crate::store::engine::{Builder, Cell, CodedCell, Direction, Key, Rows, Table, common_prefix_len};
use crate::store::field;
use crate::store::text::Scratch;
use crate::store::value::Value;

/// The length from which a member is long, and the least that is kept of one.
pub const LONG_BYTES: usize = 49;
/// Sorting takes some sixty bytes a member beside the set itself, so a larger set is ranked in parts.
pub const MAX_SORTED_MEMBERS: usize = 1 << 20;
/// Fewer members leave one by one.
const MIN_BULK_MEMBERS: usize = 32;
const BATCH_MEMBERS: usize = 20;

/// The flags in a row's value. A score of −0 sorts as 0 does.
const NEGATIVE_ZERO: i64 = 1;
const SHORTENED: i64 = 2;

#[derive(Clone, Default)]
pub struct Large {
    pub by_score: Table,
    pub scale: Scale,
}

/// Calls `use_key` with a member's key in the table of members, where long ones lie in the order of their bytes.
pub fn with_member_key<R>(member: &[u8], use_key: impl FnOnce(&[u8]) -> R) -> R {
    if member.len() < LONG_BYTES {
        field::with_key(Value::parse(member), use_key)
    } else {
        use_key(&field::text_key(member))
    }
}

fn flags_of(coded: CodedCell) -> i64 {
    if let Value::Number(flags) = coded.value { flags } else { 0 }
}

/// The key of the one member that starts with these bytes.
#[cold]
fn whole_key(members: &Table, start: &[u8]) -> Key {
    members.key_at(members.lower_bound(&field::text_key(start)))
}

/// The row for the first `len` bytes of a member.
fn row(member: &[u8], len: usize, score: f64) -> (Key, Cell<'static>) {
    let flags = NEGATIVE_ZERO * i64::from(score.to_bits() == (-0.0f64).to_bits())
        + SHORTENED * i64::from(len < member.len());
    (order::encode(score, &member[..len.min(member.len())]), Cell::lasting(Value::Number(flags)))
}

/// The ranks on either side of `rank`.
fn neighbours(members: &Table, rank: usize) -> impl Iterator<Item = usize> {
    rank.checked_sub(1).into_iter().chain(Some(rank + 1).filter(|&next| next < members.len()))
}

/// How many bytes tell the long member at `rank`, with this key, from all others.
fn telling_len(members: &Table, rank: usize, key: &[u8]) -> usize {
    // The key's tag makes up for the byte after the shared ones.
    neighbours(members, rank)
        .map(|other| common_prefix_len(key, &members.key_at(other)))
        .fold(LONG_BYTES, usize::max)
}

impl Large {
    /// The rows for the members at these ranks, in the order of those.
    pub fn rows_of(members: &Table, ranks: Range<usize>) -> Rows {
        let (mut rows, mut name, mut rank) = (Rows::default(), Vec::new(), ranks.start);
        members.visit(ranks, |key, coded| {
            let (key, cell) = field::decode(key, &mut name).with_bytes(|member| {
                let len =
                    if member.len() > LONG_BYTES { telling_len(members, rank, key) } else { member.len() };
                row(member, len, score_of(coded))
            });
            rows.push(&key, cell);
            rank += 1;
        });
        rows
    }

    pub fn of(members: &Table, scale: Scale) -> Large {
        let mut builder = Builder::default();
        for first in (0..members.len()).step_by(MAX_SORTED_MEMBERS) {
            let rows = Large::rows_of(members, first..members.len().min(first + MAX_SORTED_MEMBERS));
            rows.sorted_positions()
                .into_iter()
                .for_each(|at| _ = builder.push_coded(rows.key_at(at), rows.coded_at(at)));
        }
        Large { by_score: builder.finish(), scale }
    }

    /// The rank that a member has with this score, or would have.
    pub fn rank(&self, members: &Table, score: f64, member: &[u8]) -> Result<usize, usize> {
        let rank = self.by_score.rank(&order::encode(score, member));
        if member.len() < LONG_BYTES {
            return rank;
        }
        // The last row that is not above it may stand for a member that is.
        let Some(last) = rank.map_or_else(|rank| rank.checked_sub(1), Some) else { return rank };
        let mut order = None;
        self.for_each(members, last..last + 1, Direction::Ascending, |theirs, their_score| {
            order = (their_score, theirs).partial_cmp(&(score, member));
        });
        match order {
            Some(std::cmp::Ordering::Equal) => Ok(last),
            Some(std::cmp::Ordering::Greater) => Err(last),
            _ => Err(last + 1),
        }
    }

    /// The key of a long member that is ranked with this score.
    fn key_of_long(&self, score: f64, member: &[u8]) -> Key {
        self.by_score
            .key_at(self.by_score.rank(&order::encode(score, member)).unwrap_or_else(|rank| rank - 1))
    }

    pub fn remove(&mut self, member: &[u8], score: f64) {
        let key = if member.len() > LONG_BYTES {
            self.key_of_long(score, member)
        } else {
            order::encode(score, member)
        };
        self.by_score.delete(&key);
    }

    /// Ranks a member that `members` now has under `key`. `old` is the score that it was ranked by, if any.
    pub fn enter(&mut self, members: &Table, key: &[u8], member: &[u8], old: Option<f64>, score: f64) {
        if let Some(old) = old {
            self.remove(member, old);
        }
        let mut len = member.len();
        if len >= LONG_BYTES {
            let rank = members.lower_bound(key);
            len = telling_len(members, rank, key);
            if old.is_none() && len > LONG_BYTES {
                neighbours(members, rank).for_each(|other| self.lengthen(members, other, key));
            }
        }
        let (key, cell) = row(member, len, score);
        self.by_score.insert(&key, CodedCell::plain(cell));
    }

    /// Keeps enough of the member at `rank` to tell it from a new one with this key.
    fn lengthen(&mut self, members: &Table, rank: usize, new_key: &[u8]) {
        let (key, score) = (members.key_at(rank), members.coded_at(rank).map_or(f64::NAN, score_of));
        let len = common_prefix_len(&key, new_key);
        if len > LONG_BYTES {
            let (have, (wanted, cell)) = (self.key_of_long(score, &key[1..]), row(&key[1..], len, score));
            if have < wanted {
                self.by_score.delete(&have);
                self.by_score.insert(&wanted, CodedCell::plain(cell));
            }
        }
    }

    /// Removes the members at these ranks from both tables.
    pub fn remove_range(&mut self, members: &mut Table, ranks: Range<usize>) {
        let (mut member, mut keys) = (Scratch::new(), Rows::default());
        for first in ranks.clone().step_by(MAX_SORTED_MEMBERS) {
            keys.clear();
            self.by_score.visit(first..ranks.end.min(first + MAX_SORTED_MEMBERS), |key, coded| {
                let (_, len) = order::decode(key, &mut member, 0);
                let mut take = |members: &mut Table, key: &[u8]| match ranks.len() {
                    ..MIN_BULK_MEMBERS => _ = members.delete(key),
                    _ => keys.push(key, Cell::EMPTY),
                };
                if flags_of(coded) & SHORTENED != 0 {
                    take(members, &whole_key(members, &member[..len]));
                } else {
                    with_member_key(&member[..len], |key| take(members, key));
                }
            });
            members.remove_ascending(
                &keys.sorted_positions().into_iter().map(|at| keys.key_at(at)).collect::<Vec<_>>(),
            );
        }
        self.by_score.remove_range(ranks);
    }

    /// Decodes a few members at a time, forward, and then gives them in either direction.
    pub fn for_each(
        &self,
        by_member: &Table,
        mut ranks: Range<usize>,
        direction: Direction,
        mut visit: impl FnMut(&[u8], f64),
    ) {
        let mut batch = Batch { members: Scratch::from_buf([0; _]), ..Batch::default() };
        while !ranks.is_empty() {
            let len = ranks.len().min(BATCH_MEMBERS);
            let start = if direction == Direction::Ascending { ranks.start } else { ranks.end - len };
            ranks = if start == ranks.start { start + len..ranks.end } else { ranks.start..start };
            batch.fill(&self.by_score, start..start + len);
            let members = batch.members.as_slice();
            for step in 0..len {
                let at = if direction == Direction::Ascending { step } else { len - 1 - step };
                let (member, score) = (&members[batch.ends[at]..batch.ends[at + 1]], batch.scores[at]);
                match batch.shortened >> at & 1 {
                    0 => visit(member, score),
                    _ => visit(&whole_key(by_member, member)[1..], score),
                }
            }
        }
    }
}

/// Some neighbouring rows, decoded.
#[derive(Default)]
struct Batch {
    members: Scratch,
    /// After a zero, where each member ends.
    ends: [usize; BATCH_MEMBERS + 1],
    scores: [f64; BATCH_MEMBERS],
    /// A bit for each member.
    shortened: u32,
}

impl Batch {
    fn fill(&mut self, by_score: &Table, ranks: Range<usize>) {
        let mut at = 0;
        self.shortened = 0;
        by_score.visit(ranks, |key, coded| {
            let flags = flags_of(coded);
            let (score, end) = order::decode(key, &mut self.members, self.ends[at]);
            self.scores[at] = if flags & NEGATIVE_ZERO != 0 { -0.0 } else { score };
            self.shortened |= u32::from(flags & SHORTENED != 0) << at;
            (self.ends[at + 1], at) = (end, at + 1);
        });
    }
}

//! Members in a reply, with or without their scores.

use std::ops::Range;

use crate::host::Reply;
use crate::store::engine::Direction;
use crate::store::sorted_set::SortedSet;

#[derive(Clone, Copy, PartialEq)]
pub enum Scores {
    Without,
    Flat,
    Paired,
}

impl Scores {
    /// As `WITHSCORES` has them in the client's protocol.
    pub fn of(reply: &mut Reply, with_scores: bool) -> Scores {
        match with_scores {
            false => Scores::Without,
            true if reply.is_resp3() => Scores::Paired,
            true => Scores::Flat,
        }
    }

    /// Starts the array for so many members.
    pub fn announce(self, reply: &mut Reply, members: usize) {
        reply.array(members * if self == Scores::Flat { 2 } else { 1 });
    }

    pub fn send(self, reply: &mut Reply, member: &[u8], score: f64) {
        if self == Scores::Paired {
            reply.array(2);
        }
        reply.bytes(member);
        if self != Scores::Without {
            reply.double(score);
        }
    }
}

pub fn reply_range(
    reply: &mut Reply,
    set: &SortedSet,
    ranks: Range<usize>,
    direction: Direction,
    scores: Scores,
) {
    scores.announce(reply, ranks.len());
    set.for_each(ranks, direction, |member, score| scores.send(reply, member, score));
}

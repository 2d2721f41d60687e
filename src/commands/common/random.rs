//! The random picks of `HRANDFIELD`, `SRANDMEMBER` and `ZRANDMEMBER`.

use super::deadlines::now_for;
use super::limits::{self, FRAMING_BYTES};
use super::ranks::signed_count;
use crate::host::{Arg, Error, Outcome};
use crate::store::engine::Table;
use crate::store::sampling::distinct_ranks;

const TELLING_DRAWS: usize = 10_000;

/// The count of `key [count [flag]]`, and whether the flag is there.
pub fn parse_options(args: &[Arg], flag: &str) -> Outcome<(Option<i64>, bool)> {
    let count = args.get(1).map(|count| signed_count(*count)).transpose()?;
    let has_flag = match args {
        [_] | [_, _] => false,
        [_, _, option] if option.is(flag) => true,
        _ => return Err(Error::SYNTAX),
    };
    if has_flag && count.is_some_and(|count| count.abs() > i64::MAX / 2) {
        return Err(Error::fixed("ERR value is out of range"));
    }
    Ok((count, has_flag))
}

/// Ranks below `len`: different ones for a positive count, and for a negative one exactly that many
/// independent draws. `entry_bytes` tells what the entry at a rank adds to the reply.
pub fn draw(len: usize, count: i64, mut entry_bytes: impl FnMut(usize) -> usize) -> Outcome<Vec<usize>> {
    let wanted = count.unsigned_abs() as usize;
    if count >= 0 || len == 0 {
        limits::check_reply(wanted.min(len), "ask for fewer")?;
        return Ok(distinct_ranks(len, wanted));
    }
    limits::check_reply(wanted, "ask for fewer")?;
    limits::check_repeated_reply(wanted.saturating_mul(FRAMING_BYTES))?;
    let mut bytes = 0;
    let draw_one = |drawn: usize| {
        let rank = fastrand::usize(..len);
        bytes += FRAMING_BYTES + entry_bytes(rank);
        // Once the mean size is clear, a reply that is bound to be too large is refused without drawing the rest.
        let expected =
            if drawn == TELLING_DRAWS { (bytes / (drawn + 1)).saturating_mul(wanted) } else { bytes };
        limits::check_repeated_reply(expected).map(|()| rank)
    };
    (0..wanted).map(draw_one).collect()
}

/// As [`draw`], among the rows that have not expired.
pub fn draw_visible(table: &Table, count: i64, entry_bytes: impl Fn(usize) -> usize) -> Outcome<Vec<usize>> {
    // A draw that happens to hold no expired row is as fair as any, and saves finding them all.
    const LUCKY_DRAWS: usize = 8;
    let now = now_for(table);
    let is_visible = |&rank: &usize| table.coded_at(rank).is_some_and(|cell| cell.deadline > now);
    for _ in 0..if count.unsigned_abs() <= 64 { LUCKY_DRAWS } else { 0 } {
        let ranks = draw(table.len(), count, &entry_bytes)?;
        if table.earliest_deadline() > now || ranks.iter().all(is_visible) {
            return Ok(ranks);
        }
    }
    let visible_before: Vec<usize> =
        table.due_ranks(now).into_iter().enumerate().map(|(at, rank)| rank - at).collect();
    let rank_of = |index: usize| index + visible_before.partition_point(|&before| before <= index);
    let indexes = draw(table.len() - visible_before.len(), count, |index| entry_bytes(rank_of(index)))?;
    Ok(indexes.into_iter().map(rank_of).collect())
}

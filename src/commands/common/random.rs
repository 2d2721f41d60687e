//! The `count` of `HRANDFIELD` and `SRANDMEMBER`.

use super::limits::{self, FRAMING_BYTES};
use crate::host::Outcome;
use crate::store::sampling::distinct_ranks;

const TELLING_DRAWS: usize = 10_000;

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

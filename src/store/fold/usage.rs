//! How lately or how often each folded key was used, in a few bits.
//!
//! A row has a *mark*, which the fold's [`Scale`] gives its meaning. Neighbouring rows have marks that are close, and a shard
//! stores only their differences.
//!
//! - For recency, a mark is the number of an *era*, in which about an eighth of the keys were last used.
//! - For frequency, it is the server's counter plus all the decay so far, so that time passes without a change to any row.

use crate::store::engine::{CodedCell, Table};
use crate::store::format::{Corrupt, Reader, push_varint, require};
use crate::store::value::Value;

pub type Mark = i64;
pub(super) const UNMARKED: Mark = 0;
pub(super) const MAX_MARK: Mark = 1 << 48;

const ERAS_IN_USE: usize = 8;
const MAX_ERAS: usize = 128;
/// The shortest era that a count of uses ends, and the shortest that time alone ends.
const MIN_ERA_MILLIS: u64 = 16;
const QUIET_ERA_MILLIS: u64 = 1000;
/// For keys that were last used before the scale began: a second, two seconds, and so on to three months.
const PAST_ERAS: u32 = 24;
/// After a change of policy the marks start empty, and each write lets them reach so many rows further.
const FILLED_AT_A_TIME: usize = 16 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Measure {
    #[default]
    Nothing,
    Recency,
    /// A counter loses one in each such period, or with 0 never.
    Frequency {
        decay_millis: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Usage {
    Unknown,
    /// In Unix milliseconds.
    LastUsed(u64),
    /// It goes on falling below 0.
    Count(i64),
}

#[derive(Clone, Copy)]
struct Era {
    mark: Mark,
    first: u64,
    last: u64,
}

#[derive(Default)]
pub struct Scale {
    measure: Measure,
    origin: u64,
    /// From the oldest on. One may stand for several marks.
    eras: Vec<Era>,
    /// How many rows have got the last era's mark.
    newcomers: usize,
}

impl Scale {
    pub fn new(measure: Measure, now: u64) -> Scale {
        let ago = |age: u32| now.saturating_sub(if age == 0 { 0 } else { 500 << age });
        let era = |(age, mark): (u32, Mark)| Era { mark, first: ago(age), last: ago(age.saturating_sub(1)) };
        let eras = (0..=PAST_ERAS).rev().zip(1..).map(era).filter(|_| measure == Measure::Recency);
        Scale { measure, origin: now, eras: eras.collect(), newcomers: 0 }
    }

    pub fn measure(&self) -> Measure {
        self.measure
    }

    fn decay(&self, now: u64) -> i64 {
        match self.measure {
            Measure::Frequency { decay_millis: period @ 1.. } => {
                (now / period).saturating_sub(self.origin / period) as i64
            }
            _ => 0,
        }
    }

    pub fn usage(&self, mark: Mark, now: u64) -> Usage {
        match self.measure {
            _ if mark == UNMARKED => Usage::Unknown,
            Measure::Nothing => Usage::Unknown,
            Measure::Frequency { .. } => Usage::Count(mark - 1 - self.decay(now)),
            Measure::Recency => {
                let era = self.eras[self.eras.partition_point(|era| era.mark <= mark).saturating_sub(1)];
                Usage::LastUsed(era.first.midpoint(era.last))
            }
        }
    }

    /// For one of so many keys, which has had the mark `old`.
    pub fn mark(&mut self, usage: Usage, old: Mark, keys: impl FnOnce() -> usize, now: u64) -> Mark {
        match (self.measure, usage) {
            (Measure::Frequency { .. }, Usage::Count(count)) => count.max(0) + 1 + self.decay(now),
            (Measure::Recency, Usage::LastUsed(time)) => self.era_for(time, old, keys),
            _ => UNMARKED,
        }
    }

    fn era_for(&mut self, time: u64, old: Mark, keys: impl FnOnce() -> usize) -> Mark {
        let [.., before, current] = self.eras[..] else { return UNMARKED };
        let Some(length) = time.checked_sub(current.first) else {
            return self.eras[self.eras.partition_point(|era| era.first <= time).saturating_sub(1)].mark;
        };
        if length > QUIET_ERA_MILLIS.max(2 * (current.first - before.first))
            || (length >= MIN_ERA_MILLIS && self.newcomers > keys() / ERAS_IN_USE)
        {
            self.eras.push(Era { mark: current.mark + 1, first: time, last: time });
            self.newcomers = 0;
            self.thin_out(time);
        }
        let current = self.eras.last_mut().expect("there are several");
        current.last = current.last.max(time);
        self.newcomers += usize::from(current.mark != old);
        current.mark
    }

    /// Joins the two neighbours that are closest for their age.
    fn thin_out(&mut self, now: u64) {
        if self.eras.len() > MAX_ERAS {
            let closeness = |&at: &usize| {
                let (older, newer) = (self.eras[at - 1], self.eras[at]);
                (now - older.first) / (newer.last.saturating_sub(older.first) + 1)
            };
            let at = (1..MAX_ERAS).max_by_key(closeness).expect("there are several");
            self.eras[at - 1].last = self.eras.remove(at).last;
        }
    }

    pub(super) fn save(&self, payload: &mut Vec<u8>) {
        let measure = match self.measure {
            Measure::Nothing => 0,
            Measure::Recency => 1,
            Measure::Frequency { decay_millis } => 2 + decay_millis,
        };
        let eras = self.eras.iter().flat_map(|era| [era.mark as u64, era.first, era.last]);
        let numbers = [measure, self.origin, self.eras.len() as u64].into_iter().chain(eras);
        numbers.for_each(|number| push_varint(payload, number));
    }

    pub(super) fn load(reader: &mut Reader) -> Result<Scale, Corrupt> {
        let number = |reader: &mut Reader| reader.count(MAX_MARK as usize).map(|number| number as u64);
        let measure = match number(reader)? {
            0 => Measure::Nothing,
            1 => Measure::Recency,
            code => Measure::Frequency { decay_millis: code - 2 },
        };
        let (origin, count) = (number(reader)?, reader.count(MAX_ERAS)?);
        let era =
            |_| Ok(Era { mark: number(reader)? as Mark, first: number(reader)?, last: number(reader)? });
        let eras: Vec<Era> = (0..count).map(era).collect::<Result<_, Corrupt>>()?;
        let is_ordered =
            eras.is_sorted_by(|older, newer| older.mark < newer.mark && older.first <= newer.first);
        require(is_ordered && (count >= 2) == (measure == Measure::Recency), "the eras are out of order")?;
        Ok(Scale { measure, origin, eras, newcomers: 0 })
    }
}

/// A kind's marks, by the rank of their rows. Rows beyond the last are unmarked.
#[derive(Default)]
pub(super) struct Marks(pub Table);

pub(super) fn mark_in(cell: CodedCell) -> Mark {
    if let Value::Number(mark) = cell.value { mark } else { UNMARKED }
}

impl Marks {
    pub fn get(&self, rank: usize) -> Mark {
        if self.0.is_empty() { UNMARKED } else { self.0.coded_at(rank).map_or(UNMARKED, mark_in) }
    }

    /// For a new row.
    pub fn insert(&mut self, rank: usize, mark: Mark) {
        if rank < self.0.len() {
            self.0.insert_at(rank, CodedCell::number(mark))
        } else {
            self.set(rank, mark)
        }
    }

    pub fn set(&mut self, rank: usize, mark: Mark) {
        let Some(gap) = rank.checked_sub(self.0.len()) else {
            self.0.replace_at(rank, CodedCell::number(mark));
            return;
        };
        if mark != UNMARKED {
            self.0.append_numbers(&vec![UNMARKED; gap.min(FILLED_AT_A_TIME)]);
            if gap <= FILLED_AT_A_TIME {
                self.0.insert_at(rank, CodedCell::number(mark));
            }
        }
    }

    pub fn remove(&mut self, rank: usize) {
        if rank < self.0.len() {
            self.0.remove_range(rank..rank + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_tells_its_time_to_within_a_part_of_its_age_for_ever() {
        let (start, mut marked) = (1_800_000_000_000, Vec::new());
        let mut scale = Scale::new(Measure::Recency, start);
        let (mut rng, mut now) = (fastrand::Rng::with_seed(1), start);
        for _ in 0..200_000 {
            now += rng.u64(..20);
            let time = if rng.u8(..50) == 0 { now - rng.u64(..1 << 30) } else { now };
            marked.push((time, scale.mark(Usage::LastUsed(time), UNMARKED, || 800, now)));
        }
        assert_eq!(scale.eras.len(), MAX_ERAS);
        for (time, mark) in marked {
            let Usage::LastUsed(told) = scale.usage(mark, now) else { panic!("it has a time") };
            assert!(told.abs_diff(time) <= 1000 + (now - time) / 2, "{} for {}", now - told, now - time);
        }
    }

    #[test]
    fn a_count_decays_while_its_mark_stays() {
        let mut scale = Scale::new(Measure::Frequency { decay_millis: 60_000 }, 90_000);
        let mark = scale.mark(Usage::Count(7), UNMARKED, || 1, 200_000);
        assert_eq!(
            [200_000, 240_000, 900_000].map(|now| scale.usage(mark, now)),
            [7, 6, -5].map(Usage::Count)
        );
    }
}

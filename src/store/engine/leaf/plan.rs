//! Choosing a shard's columns and index: the one place that picks among them.

use std::ops::Range;

use super::columns::{Codings, Column, Spread, to_heap};
use super::exceptions::{MAX_TEXT_BYTES, PLANNED_SHARE, POSITION_BYTES};
use super::header::{Exceptions, Header, MAX_ROWS, bytes_per_row};
use super::index::Index;
use crate::store::bits::{mask, width_of};
use crate::store::engine::key::{self, HEAD_BYTES, INTEGER_KEY_BYTES, common_prefix_len};
use crate::store::engine::rows::{CODING_BITS, CodedCell, Keyless, NEVER, Source};
use crate::store::memory::size_class;
use crate::store::value::{Value, zigzag};

/// Longer keys are not front-coded, so that a row's three lengths fit in one load.
const MAX_FRONT_CODED_BYTES: i64 = 1024;
/// A look at so many numbers tells whether most are far narrower than their column.
const SAMPLED_NUMBERS: usize = 24;

/// What some rows' values have in common.
struct Values {
    text_codes: Spread,
    numbers: Spread,
    differences: Spread,
    codings: u64,
    /// Of the numbers, if each took only its own.
    number_bytes: usize,
}

impl Values {
    const NONE: Values = Values {
        text_codes: Spread::EMPTY,
        numbers: Spread::EMPTY,
        differences: Spread::EMPTY,
        codings: 0,
        number_bytes: 0,
    };

    #[inline(always)]
    fn add(&mut self, head: u64, coded: CodedCell) {
        self.text_codes.add(coded.text_code() as i64);
        self.codings |= 1 << coded.coding;
        if let Value::Number(number) = coded.value {
            self.numbers.add(number);
            self.number_bytes += width_of(zigzag(number)).div_ceil(8) as usize;
            self.differences.add(number.wrapping_sub(head as i64));
        }
    }

    fn shape(&self, header: &mut Header) {
        header.relative = self.differences.column().width < self.numbers.column().width;
        header.number = if header.relative { self.differences } else { self.numbers }.column();
        (header.text_code, header.codings) =
            (self.text_codes.text_column(), Codings::of(self.codings.into()));
    }
}

/// The header of the smallest shard that holds these rows.
pub fn plan<S: Source + ?Sized>(source: &S, range: Range<usize>) -> Header {
    let is_sequence = source.key(range.end - 1).as_ref().is_empty();
    if is_sequence { plan_rows(&Keyless(source), range) } else { plan_rows(source, range) }
}

fn plan_rows<S: Source + ?Sized>(source: &S, range: Range<usize>) -> Header {
    let mut key_lens = Spread::EMPTY;
    let (first, last) = (source.key(range.start), source.key(range.end - 1));
    let prefix_len = if S::MAKES_INTEGER_KEYS {
        key_lens.add(INTEGER_KEY_BYTES as i64);
        INTEGER_KEY_BYTES - HEAD_BYTES
    } else {
        range.clone().for_each(|at| key_lens.add(source.key(at).as_ref().len() as i64));
        key::prefix_len(first.as_ref(), last.as_ref(), key_lens.max as usize)
    };
    let head_len = (key_lens.max as usize - prefix_len).min(HEAD_BYTES);
    let first_head = key::head(&first.as_ref()[prefix_len..], head_len);

    let (mut values, mut deadlines) = (Values::NONE, Spread::EMPTY);
    let (mut tail_bytes, mut text_bytes, mut distinct, mut last_head) = (0, 0, true, !first_head);
    for at in range.clone() {
        let (key, coded) = (source.key(at), source.coded(at));
        let suffix = &key.as_ref()[prefix_len..];
        let head = key::head(suffix, head_len);
        distinct &= head != last_head;
        last_head = head;
        tail_bytes += suffix.len().saturating_sub(head_len);
        text_bytes += coded.value.text().len();
        values.add(head, coded);
        if coded.deadline != NEVER {
            deadlines.add(coded.deadline as i64);
        }
    }
    // One code below the earliest deadline is kept for rows that have none.
    if deadlines.min <= deadlines.max {
        deadlines.add(deadlines.min - 1);
    }
    let suffix_lens = Spread { min: key_lens.min - prefix_len as i64, max: key_lens.max - prefix_len as i64 };
    let mut header = Header {
        rows: range.len(),
        index: match key_lens.max {
            0 => Index::front_coded(0),
            _ => Index::choose(first_head, last_head, range.len(), distinct),
        },
        prefix_len,
        head_len,
        heap_len: tail_bytes + text_bytes,
        suffix_len: suffix_lens.column(),
        deadline: deadlines.column(),
        ..Header::default()
    };
    values.shape(&mut header);
    // Numbers of one width share little more than the index already saves.
    let has_ragged_keys = key_lens.min < key_lens.max || !distinct;
    if has_ragged_keys && !header.relative && (1..=MAX_FRONT_CODED_BYTES).contains(&key_lens.max) {
        let other = front_coded(source, range.clone(), &header, text_bytes);
        // Its search is slower, so it has to be clearly smaller.
        header = if other.size() < header.size() - header.size() / 12 { other } else { header };
    }
    let saves_a_byte = header.rows * header.number.width as usize / 8 > values.number_bytes + header.rows;
    let in_heap =
        saves_a_byte.then(|| with_numbers_in_heap(source, range.clone(), &header, values.number_bytes));
    let others = [with_exceptions(source, range, &header, &values), in_heap];
    others
        .into_iter()
        .flatten()
        .fold(header, |best, other| if other.size() < best.size() { other } else { best })
}

fn with_numbers_in_heap<S: Source + ?Sized>(
    source: &S,
    range: Range<usize>,
    header: &Header,
    bytes: usize,
) -> Header {
    let (mut text_codes, mut codings, mut number_bytes) = (Spread::EMPTY, 0, [0; 8]);
    for at in range {
        let stored = to_heap(source.coded(at), &mut number_bytes);
        text_codes.add(stored.text_code() as i64);
        codings |= 1 << stored.coding;
    }
    Header {
        has_numbers_in_heap: true,
        heap_len: header.heap_len + bytes,
        text_code: text_codes.text_column(),
        codings: Codings::of(codings),
        number: Column::default(),
        relative: false,
        ..*header
    }
}

fn front_coded<S: Source + ?Sized>(
    source: &S,
    range: Range<usize>,
    header: &Header,
    text_bytes: usize,
) -> Header {
    let (mut most_shared, mut longest_tail, mut heap_len) = (0, 0, text_bytes);
    for at in range.clone() {
        let shared = shared_len(source, range.start, at, header.prefix_len);
        let tail_len = source.key(at).as_ref().len() - header.prefix_len - shared;
        (most_shared, longest_tail) = (shared.max(most_shared), tail_len.max(longest_tail));
        heap_len += tail_len;
    }
    // Both columns start at 0, because a neighbour's coming or going changes them either way.
    let suffix_len = Spread { min: 0, max: longest_tail as i64 }.column();
    Header {
        index: Index::front_coded(width_of(most_shared as u64)),
        head_len: 0,
        heap_len,
        suffix_len,
        ..*header
    }
}

/// The bytes after the prefix that key `at` has of the one before it, in a shard that starts at row `start`.
pub fn shared_len<S: Source + ?Sized>(source: &S, start: usize, at: usize, prefix_len: usize) -> usize {
    if at == start {
        return 0;
    }
    common_prefix_len(&source.key(at - 1).as_ref()[prefix_len..], &source.key(at).as_ref()[prefix_len..])
}

/// Rows of one coding that are all numbers or all text.
fn class_of(coded: CodedCell) -> usize {
    usize::from(coded.coding) << 1 | usize::from(coded.text_code() > 0)
}

/// The header whose columns suit the usual values, if the others are few.
fn with_exceptions<S: Source + ?Sized>(
    source: &S,
    range: Range<usize>,
    header: &Header,
    all: &Values,
) -> Option<Header> {
    let allowed = range.len() / PLANNED_SHARE;
    let is_mixed = all.codings.count_ones() > 1 || (all.text_codes.min == 0 && all.text_codes.max > 0);
    if allowed == 0 || (!is_mixed && header.number.width < 3) {
        return None;
    }
    let row =
        |at| (key::head(&source.key(at).as_ref()[header.prefix_len..], header.head_len), source.coded(at));
    let mut class_rows = [0u16; 2 << CODING_BITS];
    range.clone().filter(|_| is_mixed).for_each(|at| class_rows[class_of(source.coded(at))] += 1);
    let is_rare = |rows: u16| usize::from(rows) <= allowed;
    let rare_rows: usize = class_rows.into_iter().filter(|&rows| is_rare(rows)).map(usize::from).sum();
    let drops_classes = (1..=allowed).contains(&rare_rows);
    let is_usual = |coded: CodedCell| !drops_classes || !is_rare(class_rows[class_of(coded)]);
    let number_at = |at| match row(at) {
        (head, coded @ CodedCell { value: Value::Number(number), .. }) if is_usual(coded) => {
            Some((head, number))
        }
        _ => None,
    };
    let allowed = allowed - if drops_classes { rare_rows } else { 0 };
    let window = Window::around_most(range.clone(), number_at, header.number.width, allowed);
    if !drops_classes && window.is_none() {
        return None;
    }

    let (mut usual, mut planned) = (Values::NONE, *header);
    for (head, coded) in range.clone().map(row).filter(|&(_, coded)| is_usual(coded)) {
        match (coded.value, &window) {
            (Value::Number(number), Some(window)) if !window.holds(head, number) => {}
            _ => usual.add(head, coded),
        }
    }
    usual.shape(&mut planned);
    let mut exceptions = Exceptions::default();
    for (head, coded) in range.map(row) {
        if !planned.holds_value(head, coded) {
            let text_len = Some(coded.value.text().len()).filter(|&len| len <= MAX_TEXT_BYTES)?;
            planned.heap_len = planned.heap_len - text_len + planned.filler(head, NEVER)?.value.text().len();
            exceptions = exceptions.with(coded);
        }
    }
    Some(Header { exceptions, ..planned })
}

/// A range of numbers, or of their differences from their heads.
struct Window {
    relative: bool,
    low: i64,
    width: u32,
}

impl Window {
    fn code(relative: bool, head: u64, number: i64) -> i64 {
        number.wrapping_sub(if relative { head as i64 } else { 0 })
    }

    fn holds(&self, head: u64, number: i64) -> bool {
        Window::code(self.relative, head, number).wrapping_sub(self.low) as u64 <= mask(self.width)
    }

    /// The cheapest window that is narrower than `full_width` and leaves out at most `allowed` numbers.
    fn around_most(
        range: Range<usize>,
        number_at: impl Fn(usize) -> Option<(u64, i64)>,
        full_width: u32,
        allowed: usize,
    ) -> Option<Window> {
        let sample = range.clone().step_by(range.len().div_ceil(SAMPLED_NUMBERS)).filter_map(&number_at);
        let sample: smallvec::SmallVec<[_; SAMPLED_NUMBERS]> = sample.collect();
        // Without its two extremes, which may be the very outliers.
        let core_of = |relative| {
            let mut codes: smallvec::SmallVec<[i64; SAMPLED_NUMBERS]> =
                sample.iter().map(|&(head, number)| Window::code(relative, head, number)).collect();
            codes.sort_unstable();
            let [_, low, .., high, _] = codes[..] else { return None };
            Some((width_of(high.abs_diff(low)), relative, low.midpoint(high)))
        };
        let (core_width, relative, middle) = core_of(false).min(core_of(true))?;
        if core_width + 1 >= full_width {
            return None;
        }
        let code_at = |at| number_at(at).map(|(head, number)| Window::code(relative, head, number));
        let codes: Vec<i64> = range.clone().filter_map(code_at).collect();
        let least = codes.iter().copied().min()?;
        let priced = |width: u32| {
            let low = middle.saturating_sub((mask(width) / 2) as i64).max(least);
            let outside = codes.iter().filter(|code| code.wrapping_sub(low) as u64 > mask(width)).count();
            let exception_bits = 8 * (POSITION_BYTES + 1) + full_width as usize;
            let bits = range.len() * width as usize + outside * exception_bits;
            (outside <= allowed).then_some((bits, Window { relative, low, width }))
        };
        let cheapest =
            (core_width..full_width.min(core_width + 8)).filter_map(priced).min_by_key(|(bits, _)| *bits);
        cheapest.map(|(_, window)| window)
    }
}

/// Plans about as many of these rows as fit in one of `parts` parts of a shard, and at least one.
pub fn plan_to_fill<S: Source + ?Sized>(
    source: &S,
    range: Range<usize>,
    parts: usize,
    guess: usize,
) -> Header {
    let best = plan_up_to(source, range.clone(), |header| header.limit_bytes() / parts, guess);
    // Where the rows end in the middle of a size class, fewer may fill the one below better.
    let class = size_class(best.size());
    if best.rows == range.len() || best.rows == 1 || parts > 1 || class - best.size() < class / 24 {
        return best;
    }
    let below = if class.is_power_of_two() { class - class / 8 } else { class - (1 << (class.ilog2() - 2)) };
    let fewer = plan_up_to(source, range, |_| below, best.rows * below / best.size());
    let cost = |header: &Header| bytes_per_row(header.size(), header.rows);
    if cost(&fewer) < cost(&best) { fewer } else { best }
}

fn plan_up_to<S: Source + ?Sized>(
    source: &S,
    range: Range<usize>,
    limit_of: impl Fn(&Header) -> usize,
    guess: usize,
) -> Header {
    let start = range.start;
    let mut best = plan(source, start..start + 1);
    let fixed_bytes = best.size() - best.heap_len;
    let mut too_many = range.len().min(MAX_ROWS) + 1;
    let mut rows = guess;
    for attempt in 0.. {
        if best.rows + 1 == too_many || best.size() >= limit_of(&best) - limit_of(&best) / 64 {
            break;
        }
        let tried = plan(source, start..start + rows.clamp(best.rows + 1, too_many - 1));
        let limit = limit_of(&tried);
        if tried.size() <= limit {
            best = tried;
        } else {
            too_many = tried.rows;
        }
        // Size is nearly linear in rows; where an outlier makes it jump, bisection finishes.
        let row_bytes = tried.size().saturating_sub(fixed_bytes).max(1);
        let estimate = tried.rows * (limit - limit / 256).saturating_sub(fixed_bytes) / row_bytes;
        rows = if attempt < 3 { estimate } else { best.rows.midpoint(too_many) };
    }
    best
}

//! Bit strings inside byte slices, least significant bit first.
//!
//! Every function loads whole words, so callers keep [`PADDING_BYTES`] after the last bit.

use std::ops::Range;

/// Bytes that must follow the last bit of a bit string.
pub const PADDING_BYTES: usize = 8;

/// Times a byte, that byte eight times.
pub(crate) const EACH_BYTE: u64 = u64::MAX / 0xff;

/// The lowest `width` bits set, for widths from 0 to 64.
pub const fn mask(width: u32) -> u64 {
    if width >= 64 { u64::MAX } else { (1 << width) - 1 }
}

/// How many bits `value` needs.
pub const fn width_of(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

/// The little-endian word at byte `at`.
pub fn load(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(array(bytes, at))
}

fn store(bytes: &mut [u8], at: usize, word: u64) {
    bytes[at..at + 8].copy_from_slice(&word.to_le_bytes());
}

/// A copy of the `N` bytes from `at`.
#[inline(always)]
pub fn array<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    let mut copy = [0; N];
    copy.copy_from_slice(&bytes[at..at + N]);
    copy
}

/// What [`peek`] gets at least.
pub(crate) const PEEKED_BITS: u32 = 57;

/// The bits from `bit` on that one load gets.
pub(crate) fn peek(bytes: &[u8], bit: usize) -> u64 {
    load(bytes, bit / 8) >> (bit % 8)
}

/// The sum of `count` fields of `width` bits, the first at `bit` and each `stride` bits after the last.
#[inline(always)]
pub(crate) fn sum_fields(bytes: &[u8], mut bit: usize, stride: usize, width: u32, mut count: usize) -> usize {
    if count == 0 || !(2..19).contains(&stride) || 3 * stride + width as usize > PEEKED_BITS as usize {
        return (0..count).map(|step| (peek(bytes, bit + step * stride) & mask(width)) as usize).sum();
    }
    // Four at a time. Each pair is added in a lane that is two strides wide, where it cannot overflow.
    let lanes = mask(width) << (2 * stride) | mask(width);
    let in_lanes = |word: u64| (word & lanes) + (word >> stride & lanes);
    let total = |both: u64| (both & mask(2 * stride as u32)) + (both >> (2 * stride));
    // So many steps fit in a lane together.
    let most_steps = 1 << (2 * stride as u32 - width - 1).min(16);
    // The odd ones go first, in one step, which spares a loop whose end would be mispredicted.
    let odd_bits = count % 4 * stride;
    let mut sum = total(in_lanes(peek(bytes, bit) & mask(odd_bits as u32)));
    bit += odd_bits;
    while count >= 4 {
        let (steps, mut both) = ((count / 4).min(most_steps), 0);
        for _ in 0..steps {
            both += in_lanes(peek(bytes, bit));
            bit += 4 * stride;
        }
        (sum, count) = (sum + total(both), count - 4 * steps);
    }
    sum as usize
}

/// The `width` bits that start at `bit`.
#[inline(always)]
pub fn read(bytes: &[u8], bit: usize, width: u32) -> u64 {
    let (at, shift) = (bit / 8, (bit % 8) as u32);
    let mut word = load(bytes, at) >> shift;
    if shift + width > 64 {
        word |= u64::from(bytes[at + 8]) << (64 - shift);
    }
    word & mask(width)
}

/// Overwrites the `width` bits that start at `bit`. `value` must fit.
#[inline(always)]
pub fn write(bytes: &mut [u8], bit: usize, width: u32, value: u64) {
    if width == 0 {
        return;
    }
    let (at, shift) = (bit / 8, (bit % 8) as u32);
    store(bytes, at, load(bytes, at) & !(mask(width) << shift) | value << shift);
    if shift + width > 64 {
        let spilled = mask(shift + width - 64) as u8;
        bytes[at + 8] = bytes[at + 8] & !spilled | (value >> (64 - shift)) as u8;
    }
}

/// Sets or clears bits `start..end`.
pub fn fill(bytes: &mut [u8], start: usize, end: usize, set: bool) {
    for bit in (start..end).step_by(56) {
        let width = (end - bit).min(56) as u32;
        write(bytes, bit, width, if set { mask(width) } else { 0 });
    }
}

/// Bytes moved per step by the two shifts: enough for the compiler to use vector registers.
const BLOCK_BYTES: usize = 64;

/// The `N` bytes that start `shift` bits (0 to 8) into byte `from`. `N` is 1, or a multiple of 8.
#[inline(always)]
fn shifted<const N: usize>(bytes: &[u8], from: usize, shift: u32) -> [u8; N] {
    let source = &bytes[from..][..N + 1];
    if N == 1 {
        return [(u16::from_le_bytes(array(source, 0)) >> shift) as u8; N];
    }
    let mut block = [0; N];
    for lane in (0..N).step_by(8) {
        // The two loads overlap in seven bytes, and agree wherever both give a bit.
        store(&mut block, lane, load(source, lane) >> shift | load(source, lane + 1) << (8 - shift));
    }
    block
}

/// Fills at least `N` bytes from `distance` below, highest first. The last block is read beforehand, so that it may
/// overlap the one before, and no loop over smaller steps has to follow.
#[inline(always)]
fn shift_up<const N: usize>(bytes: &mut [u8], target: Range<usize>, distance: usize, shift: u32) {
    let (lowest, mut to) = (shifted::<N>(bytes, target.start - distance, shift), target.end);
    while to > target.start + N {
        to -= N;
        let block = shifted::<N>(bytes, to - distance, shift);
        bytes[to..][..N].copy_from_slice(&block);
    }
    bytes[target.start..][..N].copy_from_slice(&lowest);
}

/// As [`shift_up`], from `distance` above.
#[inline(always)]
fn shift_down<const N: usize>(bytes: &mut [u8], target: Range<usize>, distance: usize, shift: u32) {
    let last = target.end - N;
    let (highest, mut to) = (shifted::<N>(bytes, last + distance, shift), target.start);
    while to < last {
        let block = shifted::<N>(bytes, to + distance, shift);
        bytes[to..][..N].copy_from_slice(&block);
        to += N;
    }
    bytes[last..][..N].copy_from_slice(&highest);
}

/// Moves bits `start..end` up by `gap`, leaving the gap and the rest of the last byte undefined.
/// `start` must be at least 8.
pub fn open_gap(bytes: &mut [u8], start: usize, end: usize, gap: usize) {
    if gap == 0 || start == end {
        return;
    }
    let (distance, shift) = (gap / 8 + 1, 8 - (gap % 8) as u32);
    let kept = read(bytes, start / 8 * 8, (start % 8) as u32);
    let target = (start + gap) / 8..(end + gap).div_ceil(8);
    match target.len() {
        BLOCK_BYTES.. => shift_up::<BLOCK_BYTES>(bytes, target, distance, shift),
        8.. => shift_up::<8>(bytes, target, distance, shift),
        _ => shift_up::<1>(bytes, target, distance, shift),
    }
    restore_low_bits(bytes, start, kept);
}

/// Moves bits `start + gap..end` down to `start`, leaving the rest of the last byte undefined.
pub fn close_gap(bytes: &mut [u8], start: usize, end: usize, gap: usize) {
    if gap == 0 || start + gap == end {
        return;
    }
    let (distance, shift) = (gap / 8, (gap % 8) as u32);
    let kept = read(bytes, start / 8 * 8, (start % 8) as u32);
    let target = start / 8..(end - gap).div_ceil(8);
    match target.len() {
        BLOCK_BYTES.. => shift_down::<BLOCK_BYTES>(bytes, target, distance, shift),
        8.. => shift_down::<8>(bytes, target, distance, shift),
        _ => shift_down::<1>(bytes, target, distance, shift),
    }
    restore_low_bits(bytes, start, kept);
}

fn restore_low_bits(bytes: &mut [u8], bit: usize, kept: u64) {
    bytes[bit / 8] = bytes[bit / 8] & !(mask((bit % 8) as u32) as u8) | kept as u8;
}

/// The position of the set bit that has `rank` set bits below it.
#[inline(always)]
pub fn select_in_word(word: u64, rank: u32) -> u32 {
    const TOPS: u64 = 0x80 * EACH_BYTE;
    // How many of eight running totals, a byte each, are not above the rank.
    let passed =
        |totals: u64, rank: u32| ((((u64::from(rank) * EACH_BYTE) | TOPS) - totals) & TOPS).count_ones();
    let pairs = word - (word >> 1 & (0x55 * EACH_BYTE));
    let nibbles = (pairs & (0x33 * EACH_BYTE)) + (pairs >> 2 & (0x33 * EACH_BYTE));
    let totals = ((nibbles + (nibbles >> 4)) & (0x0f * EACH_BYTE)).wrapping_mul(EACH_BYTE);
    let start = 8 * passed(totals, rank);
    // The same again within that byte, whose bits each get a byte of their own.
    let spread = (u64::from(word.wrapping_shr(start) as u8) * EACH_BYTE) & 0x8040_2010_0804_0201;
    let bits = (spread + 0x7f * EACH_BYTE) >> 7 & EACH_BYTE;
    start + passed(bits.wrapping_mul(EACH_BYTE), rank - u32::from((totals << 8).wrapping_shr(start) as u8))
}

/// Appends fields to a bit string, a word at a time.
pub struct Packer<'a> {
    bytes: &'a mut [u8],
    at: usize,
    pending: u64,
    pending_bits: u32,
}

impl<'a> Packer<'a> {
    /// Starts at the first byte of `bytes`.
    pub fn new(bytes: &'a mut [u8]) -> Self {
        Self { bytes, at: 0, pending: 0, pending_bits: 0 }
    }

    /// Appends `value`, which must fit in `width` bits.
    #[inline(always)]
    pub fn push(&mut self, width: u32, value: u64) {
        self.pending |= value << self.pending_bits;
        self.pending_bits += width;
        if self.pending_bits >= 64 {
            store(self.bytes, self.at, self.pending);
            self.at += 8;
            self.pending_bits -= 64;
            self.pending = value.checked_shr(width - self.pending_bits).unwrap_or(0);
        }
    }

    /// Writes the last partial word, and no byte beyond the last bit.
    pub fn finish(self) {
        let len = self.pending_bits.div_ceil(8) as usize;
        self.bytes[self.at..self.at + len].copy_from_slice(&self.pending.to_le_bytes()[..len]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bools(bytes: &[u8], range: Range<usize>) -> Vec<bool> {
        range.map(|bit| bytes[bit / 8] >> (bit % 8) & 1 == 1).collect()
    }

    #[test]
    fn gaps_move_only_the_bits_above_them() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let before: Vec<u8> = (0..200).map(|_| rng.u8(..)).collect();
            let (start, gap) = (rng.usize(8..400), rng.usize(0..200));
            let end = start + rng.usize(0..800);
            let mut bytes = before.clone();
            open_gap(&mut bytes, start, end, gap);
            assert_eq!(bools(&bytes, 0..start), bools(&before, 0..start));
            assert_eq!(bools(&bytes, start + gap..end + gap), bools(&before, start..end));
            close_gap(&mut bytes, start, end + gap, gap);
            assert_eq!(bools(&bytes, 0..end), bools(&before, 0..end));
            let untouched = (end + gap).div_ceil(8);
            assert_eq!(bytes[untouched..], before[untouched..]);
        }
    }

    #[test]
    fn fields_add_up_at_any_stride_however_full_they_are() {
        let mut rng = fastrand::Rng::with_seed(3);
        for round in 0..4000 {
            let (start, stride, count) = (rng.usize(..64), rng.usize(..24), rng.usize(..1025));
            let (width, end) = (rng.u32(..=stride as u32), (start + stride * count).div_ceil(8));
            let bytes: Vec<u8> =
                (0..end + PADDING_BYTES).map(|_| if round % 2 == 0 { 0xff } else { rng.u8(..) }).collect();
            let expected: u64 = (0..count).map(|at| read(&bytes, start + at * stride, width)).sum();
            assert_eq!(sum_fields(&bytes, start, stride, width, count) as u64, expected);
        }
    }

    #[test]
    fn every_set_bit_is_selected_by_its_rank() {
        let mut rng = fastrand::Rng::with_seed(4);
        let mut random = || [rng.u64(..) & rng.u64(..) & rng.u64(..), rng.u64(..), rng.u64(..) | rng.u64(..)];
        for word in (0..500).flat_map(|_| random()).chain([1, 1 << 63, u64::MAX]) {
            let set = (0..64).filter(|at| word >> at & 1 == 1);
            assert!((0..word.count_ones()).map(|rank| select_in_word(word, rank)).eq(set), "{word:#x}");
        }
    }

    #[test]
    fn packed_and_written_fields_read_back() {
        let mut rng = fastrand::Rng::with_seed(2);
        let fields: Vec<(u32, u64)> = (0..500)
            .map(|_| (rng.u32(0..=64), rng.u64(..)))
            .map(|(width, word)| (width, word & mask(width)))
            .collect();
        let (mut packed, mut written) = (vec![0; 4100], vec![0xff; 4100]);
        let mut packer = Packer::new(&mut packed);
        fields.iter().for_each(|&(width, value)| packer.push(width, value));
        packer.finish();
        let mut bit = 0;
        for (width, value) in fields {
            write(&mut written, bit, width, value);
            assert_eq!((read(&packed, bit, width), read(&written, bit, width)), (value, value));
            bit += width as usize;
        }
    }
}

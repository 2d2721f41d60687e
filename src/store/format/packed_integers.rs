//! A list of integers whose length the reader knows: a base and bit-packed offsets, either of the
//! integers themselves or of the steps between them.

use super::{Corrupt, Reader, push_varint, require};
use crate::store::bits::{self, PADDING_BYTES, Packer, width_of};
use crate::store::value::{unzigzag, zigzag};

const STEPS_FLAG: u8 = 0x80;

/// The least of the values, and the bits that their offsets from it need.
fn frame(values: impl Iterator<Item = i64>) -> (i64, u32) {
    let (min, max) = values.fold((i64::MAX, i64::MIN), |(min, max), value| (min.min(value), max.max(value)));
    (min, width_of(max.abs_diff(min)))
}

pub fn push(output: &mut Vec<u8>, integers: &[i64]) {
    let Some(&first) = integers.first() else { return };
    let steps = integers.windows(2).map(|pair| pair[1].wrapping_sub(pair[0]));
    // Most kinds, and many lengths, are all the same.
    if integers.iter().all(|&integer| integer == first) {
        output.push(0);
        return push_varint(output, zigzag(first));
    }
    let (plain_frame, steps_frame) = (frame(integers.iter().copied()), frame(steps.clone()));
    if steps_frame.1 < plain_frame.1 {
        output.push(STEPS_FLAG | steps_frame.1 as u8);
        push_varint(output, zigzag(first));
        push_offsets(output, steps_frame, steps);
    } else {
        output.push(plain_frame.1 as u8);
        push_offsets(output, plain_frame, integers.iter().copied());
    }
}

fn push_offsets(output: &mut Vec<u8>, (base, width): (i64, u32), values: impl ExactSizeIterator<Item = i64>) {
    push_varint(output, zigzag(base));
    if width == 0 {
        return;
    }
    let start = output.len();
    output.resize(start + (values.len() * width as usize).div_ceil(8), 0);
    let mut packer = Packer::new(&mut output[start..]);
    values.for_each(|value| packer.push(width, value.wrapping_sub(base) as u64));
    packer.finish();
}

/// Reads `count` integers; the caller bounds the count.
pub fn read(reader: &mut Reader, count: usize) -> Result<Vec<i64>, Corrupt> {
    let mut integers = Vec::with_capacity(count);
    if count == 0 {
        return Ok(integers);
    }
    let mode = reader.byte()?;
    let (stepped, width) = (mode & STEPS_FLAG != 0, u32::from(mode & !STEPS_FLAG));
    require(width <= 64, "integers are wider than 64 bits")?;
    if stepped {
        integers.push(unzigzag(reader.varint()?));
    }
    let base = unzigzag(reader.varint()?);
    let packed_count = count - integers.len();
    let packed = [reader.take((packed_count * width as usize).div_ceil(8))?, &[0; PADDING_BYTES]].concat();
    let first_packed = integers.len();
    integers.resize(count, base);
    if width > 0 {
        for (integer, bit) in integers[first_packed..].iter_mut().zip((0..).step_by(width as usize)) {
            *integer = base.wrapping_add_unsigned(bits::read(&packed, bit, width));
        }
    }
    if stepped {
        for at in 1..count {
            integers[at] = integers[at].wrapping_add(integers[at - 1]);
        }
    }
    Ok(integers)
}

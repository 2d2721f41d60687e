//! Ids in a cluster. They carry their name's slot, in such a place that a slot's rows lie in a few runs.
//!
//! ```text
//! a number below 2^48   | its first four bits | slot | its other bits |     still a number, and as dense as can be
//! any other id          | 0xff | shape | length | slot: 2 bytes | the id, packed by its shape |
//! ```
//!
//! What stands before the slot is the id's *block*, and a kind has few of those. This layout is part of the stored format.

use std::ops::Range;

use crate::store::engine::{Key, Table, integer_key};
use crate::store::field::{self, VERBATIM};
use crate::store::forms::radix::Alphabet;
use crate::store::forms::{Conversion, Tuple, Uuid};
use crate::store::slots::SLOTS;
use crate::store::text::Scratch;
use crate::store::value::Value;

const SLOT_BITS: u32 = SLOTS.ilog2();
const BLOCK_BITS: u32 = 4;
const NUMBERS: Range<i64> = 0..1 << 48;
const BLOCK_BYTES: usize = 3;

const TEXT: u8 = 0;
const WIDE_NUMBER: u8 = 1;
const UUID: u8 = 2;
const ADDRESS: u8 = 3;
/// Plus the place of its alphabet. Only this shape has a length.
const TOKEN: u8 = 4;
const ALPHABETS: [Alphabet; 4] =
    [Alphabet::LowerHex, Alphabet::UpperHex, Alphabet::Crockford, Alphabet::UrlBase64];
const TOKEN_LENGTHS: Range<usize> = 16..256;
const LOWER_CASE: Uuid = Uuid { is_upper: false };

/// How many bits of a number come after its block, if it has so many more than an id.
fn low_bits(number: i64, extra_bits: u32) -> u32 {
    (i64::BITS - number.leading_zeros()).saturating_sub(BLOCK_BITS + extra_bits)
}

pub fn add_slot(id: &[u8], slot: u16) -> Vec<u8> {
    let with_shape =
        |shape, len, packed: &[u8]| [&[VERBATIM, shape, len][..], &slot.to_be_bytes(), packed].concat();
    let token = |(alphabet, shape): (Alphabet, u8)| {
        let mut packed = vec![0; alphabet.packed_len(id.len())];
        alphabet.pack(id, &mut packed).then(|| with_shape(shape, id.len() as u8, &packed))
    };
    match Value::parse(id) {
        Value::Number(number) if NUMBERS.contains(&number) => {
            let low = low_bits(number, 0);
            let slotted = (number >> low << SLOT_BITS | i64::from(slot)) << low | number & ((1 << low) - 1);
            Value::Number(slotted).to_vec()
        }
        Value::Number(number) => with_shape(WIDE_NUMBER, 0, &number.to_be_bytes()),
        Value::Text(_) => LOWER_CASE
            .bytes(id)
            .map(|bytes| with_shape(UUID, 0, &bytes))
            .or_else(|| {
                Some(with_shape(ADDRESS, 0, &u32::try_from(Tuple::IPV4.number(id)?).ok()?.to_be_bytes()))
            })
            .or_else(|| {
                TOKEN_LENGTHS
                    .contains(&id.len())
                    .then(|| ALPHABETS.into_iter().zip(TOKEN..).find_map(token))?
            })
            .unwrap_or_else(|| with_shape(TEXT, 0, id)),
    }
}

/// Appends the id. It takes any bytes, as a damaged file may bring, and then appends something or nothing.
pub fn push_without_slot(slotted: &[u8], id: &mut Vec<u8>) {
    if let Value::Number(number @ 0..) = Value::parse(slotted) {
        let low = low_bits(number, SLOT_BITS);
        let number = number >> (low + SLOT_BITS) << low | number & ((1 << low) - 1);
        return Value::Number(number).with_bytes(|digits| id.extend_from_slice(digits));
    }
    let [_, shape, len, _, _, ref packed @ ..] = *slotted else { return };
    let (number, start) =
        (packed.iter().fold(0, |number: i64, &byte| number << 8 | i64::from(byte)), id.len());
    match (shape, packed.len(), ALPHABETS.get(usize::from(shape.wrapping_sub(TOKEN)))) {
        (WIDE_NUMBER, ..) => id.extend(Value::Number(number).to_vec()),
        (UUID, 16, _) => id.extend(LOWER_CASE.text(packed)),
        (ADDRESS, 4, _) => {
            let mut dotted = Scratch::new();
            Tuple::IPV4.print(Value::Number(number), &mut dotted);
            id.extend_from_slice(&dotted);
        }
        (.., Some(alphabet)) => {
            id.resize(start + usize::from(len), 0);
            alphabet.unpack(packed, &mut id[start..]);
        }
        _ => id.extend_from_slice(packed),
    }
}

/// The least key that a slot, or with [`SLOTS`] the next block, can have in the block of this key.
fn first_key(in_block: &[u8], slot: u16) -> Key {
    match field::decode(in_block, &mut Vec::new()) {
        Value::Number(number) => {
            let low = low_bits(number, SLOT_BITS);
            Key::from_slice(&integer_key(
                ((number >> (low + SLOT_BITS) << SLOT_BITS) + i64::from(slot)) << low,
            ))
        }
        Value::Text(text) => field::text_key(&[&text[..BLOCK_BYTES], &slot.to_be_bytes()].concat()).into(),
    }
}

/// The runs of a slot's rows in a table of such ids, in ascending order.
pub fn ranks_of(table: &Table, slot: u16) -> impl Iterator<Item = Range<usize>> {
    let mut block_start = 0;
    std::iter::from_fn(move || {
        let key = (block_start < table.len()).then(|| table.key_at(block_start))?;
        let [start, end, next] =
            [slot, slot + 1, SLOTS].map(|slot| table.lower_bound(&first_key(&key, slot)));
        block_start = next;
        Some(start..end)
    })
}

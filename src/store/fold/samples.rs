//! Keys of many shapes, for the model test and the fuzzer.

use fastrand::Rng;

use super::{Content, ContentType};
use crate::store::engine::NEVER;

const SHAPES: usize = 8;
const ITEMS: [&[u8]; 8] =
    [b"", b"0", b"-7", b"9223372036854775807", b"1.50", b"\xfd\x01", b"\xfc", b"some words"];
const SCORES: [f64; 8] = [0.0, -0.0, 0.1, -3.0, 1.7e9, 9e15, -1e300, f64::INFINITY];

pub fn name(shape: usize, id: u64) -> Vec<u8> {
    let token = u128::from(id + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835);
    match shape % SHAPES {
        0 => format!("photo:{id}").into(),
        1 => format!("job:{id}").into(),
        2 => format!("job:{id}:logs").into(),
        3 => format!("page.{token:032x}.{:032x}.UTC", !token).into(),
        4 => [b"\x01u", &id.to_be_bytes()[..], b"\x02p"].concat(),
        5 => format!("cart:0{id}").into(),
        6 => id.to_string().into(),
        _ => token.to_le_bytes()[..id as usize % 17].into(),
    }
}

/// Of the type that goes with names of this shape.
pub fn content(shape: usize, rng: &mut Rng) -> Content {
    let (mut content, content_type) = (Content::default(), ContentType::ALL[shape % 4]);
    content.restart(content_type, if rng.bool() { NEVER } else { rng.u64(1..1000) });
    let mut fields: Vec<Vec<u8>> = match shape % SHAPES {
        5 => (0..8).map(|at| (8 * rng.u32(..1 << 20) + at).to_string().into()).collect(),
        _ => ["name", "plan", "7", "a", "b", "c", "d"]
            .map(Vec::from)
            .into_iter()
            .chain((rng.u8(..9) == 0).then(Vec::new))
            .collect(),
    };
    rng.shuffle(&mut fields);
    for field in &fields[..if content_type == ContentType::String { 1 } else { rng.usize(1..=fields.len()) }]
    {
        match content_type {
            ContentType::Hash => content.push(field),
            ContentType::SortedSet => content.scores.push(SCORES[rng.usize(..SCORES.len())]),
            _ => {}
        }
        content.push(ITEMS[rng.usize(..ITEMS.len())]);
    }
    content
}

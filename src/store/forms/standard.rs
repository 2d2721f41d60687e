//! The forms that one text is enough to recognize. They need no learning, so the smallest key has them too.

use super::timestamp::Timestamp;
use super::{Core, Decimal, Form, Packed, Tuple, Uuid};
use crate::store::text::Scratch;

const SCALES: usize = 8;

const fn form(core: Core, suffix: &[u8]) -> Form {
    Form::new(b"", core, suffix).expect("a short suffix")
}

const fn time(len: u8, separator: u8, zone: &[u8]) -> Form {
    form(Core::Timestamp(Timestamp { len, separator }), zone)
}

const fn decimal(scale: u8) -> Form {
    form(Core::Decimal(Decimal { scale, min_scale: scale }), b"")
}

/// The decimals come first: they are the codings that a small table names in no bytes.
#[rustfmt::skip]
pub static FORMS: [Form; 17] = [
    decimal(1), decimal(2), decimal(3), decimal(4), decimal(5), decimal(6), decimal(7), decimal(8),
    form(Core::Tuple(Tuple::IPV4), b""),
    time(10, b'T', b""), time(19, b' ', b""), time(19, b'T', b""), time(19, b'T', b"Z"), time(23, b'T', b"Z"),
    time(26, b'T', b""),
    form(Core::Uuid(Uuid { is_upper: false }), b""), form(Core::Uuid(Uuid { is_upper: true }), b""),
];

/// The place in [`FORMS`] of the form that takes this text, and what it makes of it.
pub fn pack(text: &[u8], bytes: &mut Scratch) -> Option<(usize, Packed)> {
    let candidates = match text {
        _ if text.len() == Uuid::TEXT_BYTES => 15..17,
        [b'0'..=b'9', _, _, _, b'-', ..] => 9..15,
        [b'0'..=b'9' | b'-', ..] => match Decimal::parse(text) {
            Some((digits, scale)) => {
                let at = usize::from(scale).checked_sub(1).filter(|&at| at < SCALES)?;
                return Some((at, Packed::Number(digits)));
            }
            None if text.len() <= "255.255.255.255".len() => SCALES..SCALES + 1,
            None => return None,
        },
        _ => return None,
    };
    candidates.into_iter().find_map(|at| Some((at, FORMS[at].pack(text, bytes)?)))
}

//! Text that is a number, or a few bytes, in disguise. A form takes a text only if printing what it makes of it
//! gives back the very same bytes.
//!
//! Each kind is a file behind [`Conversion`]. Nothing here knows of tables.

mod decimal;
mod digits;
pub mod radix;
pub mod standard;
#[cfg(test)]
mod tests;
mod timestamp;
mod tuple;
mod uuid;

pub use self::decimal::Decimal;
use self::digits::Digits;
use self::radix::Radix;
use self::timestamp::Timestamp;
pub use self::tuple::Tuple;
pub use self::uuid::Uuid;
use super::text::Scratch;
use super::value::Value;

/// What a text has become.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packed {
    Number(i64),
    /// Whatever the scratch space now holds.
    Bytes,
}

impl Packed {
    pub fn value(self, scratch: &[u8]) -> Value<'_> {
        match self {
            Packed::Number(number) => Value::Number(number),
            Packed::Bytes => Value::Text(scratch),
        }
    }
}

pub trait Conversion: Copy {
    const NAME: &str;

    /// Offers the forms of this kind that a column with this text in it may have.
    fn guess(text: &[u8], offer: &mut impl FnMut(Self));

    /// `bytes` may be left in any state if the text does not fit.
    fn pack(self, text: &[u8], bytes: &mut Scratch) -> Option<Packed>;

    /// Appends the text that `packed` came from.
    fn print(self, packed: Value, text: &mut Scratch);
}

/// Declares the kinds, and passes each call on to the right one.
macro_rules! kinds {
    ($($kind:ident),*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Core {
            $($kind($kind)),*
        }

        impl Core {
            pub fn name(self) -> &'static str {
                match self { $(Core::$kind(_) => $kind::NAME),* }
            }

            fn guess(text: &[u8], offer: &mut impl FnMut(Core)) {
                $($kind::guess(text, &mut |kind| offer(Core::$kind(kind)));)*
            }

            fn pack(self, text: &[u8], bytes: &mut Scratch) -> Option<Packed> {
                match self { $(Core::$kind(kind) => kind.pack(text, bytes)),* }
            }

            fn print(self, packed: Value, text: &mut Scratch) {
                match self { $(Core::$kind(kind) => kind.print(packed, text)),* }
            }
        }
    };
}

kinds!(Decimal, Digits, Timestamp, Tuple, Uuid, Radix);

const MAX_PREFIX_BYTES: usize = 47;
const MAX_SUFFIX_BYTES: usize = 15;

/// Constant text before or after the part that varies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Affix<const N: usize> {
    len: u8,
    bytes: [u8; N],
}

impl<const N: usize> Affix<N> {
    const fn new(text: &[u8]) -> Option<Self> {
        let mut bytes = [0; N];
        let Some((start, _)) = bytes.split_at_mut_checked(text.len()) else { return None };
        start.copy_from_slice(text);
        Some(Affix { len: text.len() as u8, bytes })
    }

    fn text(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Form {
    pub core: Core,
    prefix: Affix<MAX_PREFIX_BYTES>,
    suffix: Affix<MAX_SUFFIX_BYTES>,
}

impl Form {
    const fn new(prefix: &[u8], core: Core, suffix: &[u8]) -> Option<Form> {
        match (Affix::new(prefix), Affix::new(suffix)) {
            (Some(prefix), Some(suffix)) => Some(Form { core, prefix, suffix }),
            _ => None,
        }
    }

    /// Offers the forms that a column with this text in it may have, some of them twice.
    pub fn guess(text: &[u8], mut offer: impl FnMut(Form)) {
        const UTC_OFFSET: &str = "+02:00";
        let after_last = |is_it: fn(&u8) -> bool| text.iter().rposition(is_it).map(|at| at + 1);
        let starts = [
            Some(0),
            text.iter().position(u8::is_ascii_digit),
            after_last(|byte| b":/_.#".contains(byte)),
            text.len().checked_sub(Uuid::TEXT_BYTES),
        ];
        let ends = [
            Some(text.len()),
            after_last(u8::is_ascii_digit),
            after_last(|&byte| byte != b'='),
            text.len().checked_sub(UTC_OFFSET.len()),
        ];
        for start in starts.into_iter().flatten().filter(|&start| start <= MAX_PREFIX_BYTES) {
            let is_usable = |&end: &usize| start < end && text.len() - end <= MAX_SUFFIX_BYTES;
            for end in ends.into_iter().flatten().filter(is_usable) {
                Core::guess(&text[start..end], &mut |core| {
                    if let Some(form) = Form::new(&text[..start], core, &text[end..]) {
                        offer(form);
                    }
                });
            }
        }
    }

    pub fn pack(&self, mut text: &[u8], bytes: &mut Scratch) -> Option<Packed> {
        if self.prefix.len | self.suffix.len > 0 {
            text = text.strip_prefix(self.prefix.text())?.strip_suffix(self.suffix.text())?;
        }
        self.core.pack(text, bytes)
    }

    /// Appends the text that `packed` came from.
    pub fn print(&self, packed: Value, text: &mut Scratch) {
        if self.prefix.len > 0 {
            text.extend_from_slice(self.prefix.text());
        }
        self.core.print(packed, text);
        if self.suffix.len > 0 {
            text.extend_from_slice(self.suffix.text());
        }
    }

    /// If it is one, with nothing around it.
    pub fn as_decimal(&self) -> Option<Decimal> {
        match self.core {
            Core::Decimal(decimal) if self.prefix.len | self.suffix.len == 0 => Some(decimal),
            _ => None,
        }
    }

    /// Whether some of its texts are plain integers, as `12` is among prices or `75001` among postal codes.
    pub fn takes_integers(&self) -> bool {
        self.prefix.len | self.suffix.len == 0
            && matches!(self.core, Core::Digits(_) | Core::Decimal(Decimal { min_scale: 0, .. }))
    }
}

/// Powers of ten that fit in an `i64`.
pub const POWERS_OF_TEN: [u64; 19] = {
    let (mut powers, mut at) = ([1; 19], 1);
    while at < powers.len() {
        powers[at] = powers[at - 1] * 10;
        at += 1;
    }
    powers
};

/// Fills `digits` with the last digits of `number`, and returns what is left of it.
pub fn print_digits(mut number: u64, digits: &mut [u8]) -> u64 {
    for digit in digits.iter_mut().rev() {
        *digit = b'0' + (number % 10) as u8;
        number /= 10;
    }
    number
}

/// The number that a numeric kind has packed.
fn number_of(packed: Value) -> i64 {
    if let Value::Number(number) = packed { number } else { unreachable!("this kind packs to a number") }
}

//! Turns a field or member into an engine key, and back, byte for byte.
//!
//! ```text
//! 1101000060        INTEGER  the i64, big-endian with its sign bit flipped
//! s:<uuid>          UUID     stem length, stem, 16 bytes
//! ip:10.0.3.7       ADDRESS  stem length, stem, 4 bytes
//! sha:<hex>, <ulid> TOKEN    stem length, stem, character count, 4 to 6 bits a character
//! user:0123:name    DIGITS   the text with a placeholder for each run of digits, then all digits as one number
//! anything else     TEXT     the bytes
//! ```
//!
//! What varies least comes first, so a shard stores it once as its common prefix.

use std::ops::Range;

use super::bits::{EACH_BYTE, array, load};
use super::engine::{Cell, INTEGER_TAG, Table, integer_key, key_integer};
use super::forms::radix::Alphabet;
use super::forms::{Conversion, Tuple, Uuid, print_digits};
use super::text::Scratch;
use super::value::{MAX_DIGITS, Value};

const UUID_LOWER: u8 = 1;
const UUID_UPPER: u8 = 2;
const ADDRESS: u8 = 3;
/// Plus the alphabet's place in [`TOKEN_ALPHABETS`].
const TOKEN: u8 = 4;
const DIGITS: u8 = 8;
const TEXT: u8 = 9;
#[cfg(test)]
pub(crate) const TAGS: usize = TEXT as usize + 1;

/// A field that starts with this byte, as no text does, keeps the order of its bytes.
pub(crate) const VERBATIM: u8 = 0xff;

const TOKEN_ALPHABETS: [Alphabet; 4] =
    [Alphabet::LowerHex, Alphabet::UpperHex, Alphabet::Crockford, Alphabet::UrlBase64];
/// For each byte, a bit for each of those alphabets that has it.
static ALPHABETS_OF: [u8; 256] = {
    let (mut sets, mut at) = ([0; 256], 0);
    while at < 256 * TOKEN_ALPHABETS.len() {
        sets[at % 256] |= (TOKEN_ALPHABETS[at / 256].has(at as u8) as u8) << (at / 256);
        at += 1;
    }
    sets
};
/// A key is at most three bytes longer than its field, and its last number is written as a whole word.
const SPARE_BYTES: usize = 12;
const MIN_TOKEN_LEN: usize = 16;
const ULID_LEN: usize = 26;
/// Longer fields stay text, so that every length in a key fits in a byte.
const MAX_STRUCTURED_LEN: usize = 255;
/// A placeholder is the digit that is one less than its run's length; a longer run has two.
const MAX_PLACEHOLDER_DIGITS: usize = 10;
/// A run this long is taken for the id, and becomes the number's last digits wherever it stands.
const MIN_ID_DIGITS: usize = 5;

/// Calls `use_key` with the key of `field`.
pub fn with_key<R>(field: Value, use_key: impl FnOnce(&[u8]) -> R) -> R {
    let (integer, mut short, mut long);
    use_key(match field {
        Value::Number(number) => {
            integer = integer_key(number);
            &integer
        }
        Value::Text(text) if text.len() <= 64 - SPARE_BYTES => {
            short = [0; 64];
            encode_text(text, &mut short)
        }
        Value::Text(text) => {
            long = vec![0; text.len() + SPARE_BYTES];
            encode_text(text, &mut long)
        }
    })
}

/// A key that holds a field's bytes as they are, whatever its form, for a table that gives all such fields one.
pub(crate) fn text_key(field: &[u8]) -> Vec<u8> {
    [&[TEXT], field].concat()
}

/// A key on its way into a buffer that has [`SPARE_BYTES`] more than the field.
struct Writer<'a> {
    bytes: &'a mut [u8],
    len: usize,
}

impl Writer<'_> {
    fn reserve(&mut self, len: usize) -> &mut [u8] {
        self.len += len;
        &mut self.bytes[self.len - len..self.len]
    }

    fn push(&mut self, bytes: &[u8]) {
        self.reserve(bytes.len()).copy_from_slice(bytes);
    }

    /// Appends the number that so many digits spell.
    fn push_number(&mut self, number: u64, digits: usize) {
        let len = number_bytes(digits);
        self.bytes[self.len..][..8].copy_from_slice(&(number << (64 - 8 * len)).to_be_bytes());
        self.len += len;
    }
}

fn encode_text<'a>(field: &[u8], bytes: &'a mut [u8]) -> &'a [u8] {
    let key = &mut Writer { bytes: &mut *bytes, len: 0 };
    let structured = field.len() <= MAX_STRUCTURED_LEN
        && field.first() != Some(&VERBATIM)
        && ((field.len() >= MIN_TOKEN_LEN && (encode_uuid(field, key) || encode_token(field, key)))
            || (field.iter().any(u8::is_ascii_digit)
                && (encode_address(field, key) || encode_digits(field, key))));
    if !structured {
        key.len = 0;
        key.push(&[TEXT]);
        key.push(field);
    }
    let len = key.len;
    &bytes[..len]
}

fn push_stemmed(key: &mut Writer, tag: u8, stem: &[u8], packed: &[u8]) {
    key.push(&[tag, stem.len() as u8]);
    if !stem.is_empty() {
        key.push(stem);
    }
    key.push(packed);
}

fn encode_uuid(field: &[u8], key: &mut Writer) -> bool {
    let Some((stem, uuid)) = field.split_last_chunk::<{ Uuid::TEXT_BYTES }>() else { return false };
    let packed = |tag| Some((tag, Uuid { is_upper: tag == UUID_UPPER }.bytes(uuid)?));
    packed(UUID_LOWER)
        .or_else(|| packed(UUID_UPPER))
        .map(|(tag, bytes)| push_stemmed(key, tag, stem, &bytes))
        .is_some()
}

/// The field without its last bytes that pass the test, and those bytes.
fn split_run(field: &[u8], is_in_run: impl Fn(u8) -> bool) -> (&[u8], &[u8]) {
    field.split_at(field.len() - field.iter().rev().take_while(|&&byte| is_in_run(byte)).count())
}

fn encode_address(field: &[u8], key: &mut Writer) -> bool {
    if !field.iter().rev().take(4).any(|&byte| byte == b'.') {
        return false;
    }
    let (stem, dotted) = split_run(field, |byte| byte == b'.' || byte.is_ascii_digit());
    let address = Tuple::IPV4.number(dotted).and_then(|number| u32::try_from(number).ok());
    address.map(|address| push_stemmed(key, ADDRESS, stem, &address.to_be_bytes())).is_some()
}

/// For how many of eight or more bytes `marks` sets a bit. It gets eight at a time, by the place of the first.
fn count_marks(len: usize, marks: impl Fn(usize) -> u64) -> usize {
    let whole: u32 = (0..len / 8).map(|word| marks(8 * word).count_ones()).sum();
    (whole + marks(len - 8).unbounded_shr(64 - 8 * (len % 8) as u32).count_ones()) as usize
}

/// Whether a run is likelier a token than words around an id, which the other forms keep better.
fn looks_random(run: &[u8], alphabet: Alphabet) -> bool {
    // Two bits tell digits, capitals and small letters apart. The sums need no branch on a random byte.
    let changes = count_marks(run.len() - 1, |at| {
        let unlike = load(run, at) ^ load(run, at + 1);
        (unlike | unlike >> 1) & (0x20 * EACH_BYTE)
    });
    // Of an alphabet's characters, only digits have bit 4 and not bit 6.
    let digits = || count_marks(run.len(), |at| load(run, at) & !(load(run, at) >> 2) & (0x10 * EACH_BYTE));
    let has_long_number = || run[1..].split(|byte| !byte.is_ascii_digit()).any(|digits| digits.len() > 6);
    match alphabet {
        Alphabet::LowerHex | Alphabet::UpperHex => changes > 0 || run.len() > MAX_DIGITS,
        // One ULID in some hundreds has hardly a digit after its time. In another form it would sort after all the
        // others, and no new one would be appended any more.
        Alphabet::Crockford => changes >= 3 || (changes > 0 && run.len() == ULID_LEN),
        _ => 3 * changes > run.len() && (digits() <= 6 || !has_long_number()),
    }
}

fn encode_token(field: &[u8], key: &mut Writer) -> bool {
    let Some(end) = field.last_chunk::<MIN_TOKEN_LEN>() else { return false };
    let fitting = end.iter().fold(u8::MAX, |set, &byte| set & ALPHABETS_OF[usize::from(byte)]);
    let fits = |alphabet: usize| fitting >> alphabet & 1 != 0;
    // Each alphabet has its own copy of the code, in which its width is a constant.
    (fits(0) && encode_token_in::<0>(field, key))
        || (fits(1) && encode_token_in::<1>(field, key))
        || (fits(2) && encode_token_in::<2>(field, key))
        || (fits(3) && encode_token_in::<3>(field, key))
}

/// For a field whose last [`MIN_TOKEN_LEN`] characters are in that one of the [`TOKEN_ALPHABETS`].
fn encode_token_in<const ALPHABET: usize>(field: &[u8], key: &mut Writer) -> bool {
    let (alphabet, start) = (TOKEN_ALPHABETS[ALPHABET], &field[..field.len() - MIN_TOKEN_LEN]);
    let (stem, run) = field.split_at(split_run(start, |byte| alphabet.has(byte)).0.len());
    looks_random(run, alphabet) && {
        push_stemmed(key, TOKEN + ALPHABET as u8, stem, &[run.len() as u8]);
        alphabet.pack(run, key.reserve(alphabet.packed_len(run.len())))
    }
}

/// Bytes that hold any number of `digits` decimal digits (log2(10) is just under 3.33).
const fn number_bytes(digits: usize) -> usize {
    (digits * 333).div_ceil(800)
}

/// The runs of digits of a field, in the order in which they make up its numbers.
#[derive(Default)]
struct Runs(smallvec::SmallVec<[Range<usize>; 8]>);

impl Runs {
    fn add(&mut self, digits: Range<usize>) {
        match self.0.last_mut() {
            Some(run) if run.end == digits.start => run.end = digits.end,
            _ => self.0.push(digits),
        }
    }

    /// With the id last, ids that count up make keys that count up, whatever other numbers stand around them.
    fn put_id_last(&mut self) {
        let longest = (0..self.0.len()).max_by_key(|&at| self.0[at].len());
        if let Some(at) = longest.filter(|&at| at + 1 < self.0.len() && self.0[at].len() >= MIN_ID_DIGITS) {
            self.0[at..].rotate_left(1);
        }
    }
}

/// The bytes of so many digits, in numbers of [`MAX_DIGITS`] after a shorter first one.
fn digits_bytes(digits: usize) -> usize {
    digits / MAX_DIGITS * number_bytes(MAX_DIGITS) + number_bytes(digits % MAX_DIGITS)
}

fn encode_digits(field: &[u8], key: &mut Writer) -> bool {
    // The number of the digits as they stand, which is the right one unless they are many or have to be moved.
    let (mut number, mut digits, mut run, mut longest, mut last) = (0u64, 0, 0, 0, 0);
    key.push(&[DIGITS]);
    for &byte in field {
        if byte.is_ascii_digit() {
            let part = run % MAX_PLACEHOLDER_DIGITS;
            key.len -= usize::from(part > 0);
            key.push(&[b'0' + part as u8]);
            (number, digits, run) =
                (number.wrapping_mul(10).wrapping_add((byte - b'0').into()), digits + 1, run + 1);
            (longest, last) = (longest.max(run), run);
        } else {
            key.push(&[byte]);
            run = 0;
        }
    }
    // A few scattered digits are cheaper where they stand.
    if key.len + digits_bytes(digits) > field.len() + 2 {
        return false;
    }
    if digits <= MAX_DIGITS && (last == longest || longest < MIN_ID_DIGITS) {
        key.push_number(number, digits);
    } else {
        push_rearranged(field, digits, key);
    }
    true
}

fn push_rearranged(field: &[u8], mut digits: usize, key: &mut Writer) {
    let mut runs = Runs::default();
    (0..field.len()).filter(|&at| field[at].is_ascii_digit()).for_each(|at| runs.add(at..at + 1));
    runs.put_id_last();
    let (mut number, mut len) = (0, 0);
    for at in runs.0.into_iter().flatten() {
        (number, len, digits) = (number * 10 + u64::from(field[at] - b'0'), len + 1, digits - 1);
        if digits.is_multiple_of(MAX_DIGITS) {
            key.push_number(number, len);
            (number, len) = (0, 0);
        }
    }
}

fn decode_digits(mut rest: &[u8], field: &mut Vec<u8>) {
    let (mut runs, mut digits) = (Runs::default(), 0);
    // The text ends where just the bytes that its placeholders call for are left.
    while rest.len() > digits_bytes(digits) {
        let (byte, start) = (rest[0], field.len());
        rest = &rest[1..];
        if !byte.is_ascii_digit() {
            field.push(byte);
            continue;
        }
        field.resize(start + usize::from(byte - b'0') + 1, 0);
        digits += field.len() - start;
        runs.add(start..field.len());
    }
    runs.put_id_last();
    let (mut number, mut left) = (0, 0);
    for at in runs.0.into_iter().flatten().rev() {
        if left == 0 {
            let bytes =
                rest.split_off(rest.len().saturating_sub(number_bytes(MAX_DIGITS))..).unwrap_or_default();
            (number, left) =
                (bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)), MAX_DIGITS);
        }
        (number, left) = (print_digits(number, &mut field[at..=at]), left - 1);
    }
}

/// The field that `key` was made from; `scratch` holds its bytes if they have to be rebuilt.
pub fn decode<'a>(key: &'a [u8], scratch: &'a mut Vec<u8>) -> Value<'a> {
    match key[0] {
        INTEGER_TAG => Value::Number(key_integer(key)),
        TEXT => Value::Text(&key[1..]),
        _ => {
            scratch.clear();
            decode_structured(key, scratch);
            Value::Text(scratch)
        }
    }
}

fn decode_structured(key: &[u8], field: &mut Vec<u8>) {
    if key[0] == DIGITS {
        return decode_digits(&key[1..], field);
    }
    let (stem, packed) = key[2..].split_at(key[1].into());
    field.extend_from_slice(stem);
    match key[0] {
        tag @ (UUID_LOWER | UUID_UPPER) => field.extend(Uuid { is_upper: tag == UUID_UPPER }.text(packed)),
        ADDRESS => {
            let mut dotted = Scratch::new();
            Tuple::IPV4.print(Value::Number(u32::from_be_bytes(array(packed, 0)).into()), &mut dotted);
            field.extend_from_slice(&dotted);
        }
        tag => {
            field.resize(stem.len() + usize::from(packed[0]), 0);
            TOKEN_ALPHABETS[usize::from(tag - TOKEN)].unpack(&packed[1..], &mut field[stem.len()..]);
        }
    }
}

/// Names the forms that the keys of a table of fields have.
pub(crate) fn describe(table: &Table, note: &mut impl FnMut(&'static str)) {
    let sections = [
        (INTEGER_TAG..UUID_LOWER, "integer-names"),
        (UUID_LOWER..ADDRESS, "uuid-names"),
        (ADDRESS..TOKEN, "address-names"),
        (TOKEN..DIGITS, "radix-names"),
        (DIGITS..TEXT, "numbered-names"),
        (TEXT..TEXT + 1, "text-names"),
    ];
    for (tags, name) in sections {
        if table.lower_bound(&[tags.start]) < table.lower_bound(&[tags.end]) {
            note(name);
        }
    }
}

/// Visits the rows at these ranks of a table whose keys are fields.
pub fn for_each(table: &Table, ranks: Range<usize>, mut visit: impl FnMut(Value, Cell)) {
    let mut scratch = Vec::new();
    table.visit(ranks, |key, coded| visit(decode(key, &mut scratch), coded.cell()));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_are_counted_once_at_any_length() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in 8..60 {
            let bytes: Vec<u8> = (0..len).map(|_| rng.u8(..)).collect();
            let odd = bytes.iter().filter(|byte| *byte % 2 == 1).count();
            assert_eq!(count_marks(len, |at| load(&bytes, at) & EACH_BYTE), odd);
        }
    }
}

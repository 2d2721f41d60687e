//! What turns bytes into records: fields in order, most significant bit first, as `BITFIELD` reads them.

use std::collections::HashSet;

use bitvec::field::BitField;
use bitvec::order::Msb0;
use bitvec::view::BitView;
use smallvec::SmallVec;

use super::Problem;
use super::kind::{Kind, parse_integer};
use super::labels::Labels;
use super::pages::MAX_BYTES;
use crate::store::bits::mask;
use crate::store::engine::common_prefix_len;
use crate::store::memory::vec_bytes;
use crate::store::value::parse_real;

pub const MAX_FIELDS: usize = 1024;
const MAX_NAME_BYTES: usize = 256;
const MAX_RECORD_BITS: usize = 8 * 65_536;

pub type Text = SmallVec<[u8; 24]>;

/// A field's value.
#[derive(Clone, Debug, PartialEq)]
pub enum Datum<'a> {
    Nil,
    /// Also an enum's code that has no label, as bytes written before the layout may hold.
    Integer(i128),
    Real(f64),
    Label(&'a [u8]),
    Text(Text),
}

/// A value that has been checked against its field.
#[derive(Clone, Copy)]
pub enum Checked<'a> {
    Code(u64),
    NewLabel(&'a [u8]),
    Text(&'a [u8]),
}

#[derive(Clone)]
pub struct Field {
    pub name: Vec<u8>,
    pub kind: Kind,
    /// In bits, from the start of the record.
    pub offset: usize,
    /// Only an enum has any.
    pub labels: Option<Labels>,
}

/// The `bits` (at most 64) from `bit` on. Whole bytes, the usual case, need no shifting.
pub fn load(bytes: &[u8], bit: usize, bits: usize) -> u64 {
    if (bit | bits).is_multiple_of(8) {
        return bytes[bit / 8..][..bits / 8].iter().fold(0, |code, &byte| code << 8 | u64::from(byte));
    }
    bytes.view_bits::<Msb0>()[bit..bit + bits].load_be()
}

pub fn store(bytes: &mut [u8], bit: usize, bits: usize, mut code: u64) {
    if !(bit | bits).is_multiple_of(8) {
        return bytes.view_bits_mut::<Msb0>()[bit..bit + bits].store_be(code);
    }
    for byte in bytes[bit / 8..][..bits / 8].iter_mut().rev() {
        (*byte, code) = (code as u8, code >> 8);
    }
}

/// Names and labels are short. For those, two loads that may overlap beat both a loop and a call to memcmp.
pub fn is_same(left: &[u8], right: &[u8]) -> bool {
    left.len() == right.len()
        && match left.len() {
            0..4 => common_prefix_len(left, right) == left.len(),
            4..=8 => {
                (left.first_chunk::<4>() == right.first_chunk())
                    & (left.last_chunk::<4>() == right.last_chunk())
            }
            _ => left == right,
        }
}

impl Field {
    pub fn bits(&self) -> usize {
        self.kind.bits() as usize
    }

    /// No value of the field has more bytes, beyond a number's digits.
    pub fn longest_value(&self) -> usize {
        self.labels.as_ref().map_or(self.bits() / 8, |labels| labels.longest)
    }

    pub fn problem(&self, what: &str, rest: &str) -> Problem {
        Problem::about(what, &self.name, &format!(" ({}){rest}", self.kind))
    }

    /// Fails unless this many more labels have codes.
    pub fn check_room(&self, more_labels: usize) -> Result<(), Problem> {
        let labels = self.labels.as_ref().ok_or_else(|| self.problem("field", " has no labels"))?;
        if (labels.count() + more_labels) as u64 > mask(self.kind.bits()) {
            return Err(self.problem("field", " has no codes left for a new label"));
        }
        Ok(())
    }

    pub fn check<'a>(&self, value: &'a [u8]) -> Result<Checked<'a>, Problem> {
        let checked = match self.kind {
            Kind::Integer(integer) => {
                parse_integer(value).and_then(|value| integer.code(value)).map(Checked::Code)
            }
            Kind::Real(real) => parse_real(value).and_then(|value| real.code(value).ok()).map(Checked::Code),
            Kind::Text { bytes } => (value.len() <= bytes as usize).then_some(Checked::Text(value)),
            Kind::Enum { .. } => Some(match self.labels.as_ref().and_then(|labels| labels.code(value)) {
                Some(code) => Checked::Code(code),
                None => self.check_room(1).map(|()| Checked::NewLabel(value))?,
            }),
        };
        checked.ok_or_else(|| self.problem("the value does not fit field", ""))
    }

    /// The value in the field's bits, which start at `bit`.
    pub fn read(&self, bytes: &[u8], bit: usize) -> Datum<'_> {
        let code = || load(bytes, bit, self.bits());
        match self.kind {
            Kind::Integer(integer) => Datum::Integer(integer.value(code())),
            Kind::Real(real) => real.value(code()).map_or(Datum::Nil, Datum::Real),
            Kind::Enum { .. } => match code() {
                0 => Datum::Nil,
                code => {
                    let label = self.labels.as_ref().and_then(|labels| labels.text(code));
                    label.map_or(Datum::Integer(code.into()), Datum::Label)
                }
            },
            Kind::Text { bytes: len } => {
                let mut text: Text = (0..len as usize).map(|at| load(bytes, bit + 8 * at, 8) as u8).collect();
                text.truncate(text.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1));
                Datum::Text(text)
            }
        }
    }

    /// Writes the field's bits, which start at `bit`.
    pub fn write(&mut self, bytes: &mut [u8], bit: usize, value: Checked) {
        let code = match value {
            Checked::Code(code) => code,
            Checked::NewLabel(label) => self.labels.get_or_insert_default().learn(label),
            Checked::Text(text) => {
                let padded = text.iter().chain(std::iter::repeat(&0)).take(self.bits() / 8);
                return padded.enumerate().for_each(|(at, &byte)| store(bytes, bit + 8 * at, 8, byte.into()));
            }
        };
        store(bytes, bit, self.bits(), code);
    }
}

/// Where a record lies.
#[derive(Clone, Copy)]
pub struct RecordSpan {
    pub first_byte: u64,
    /// The bytes that it touches.
    pub len: usize,
    /// Where it starts in the first of them.
    pub bit: usize,
}

/// A clone is a snapshot of the labels.
#[derive(Clone)]
pub struct Layout {
    pub fields: Vec<Field>,
    pub record_bits: usize,
    /// The highest id whose record ends within [`MAX_BYTES`].
    pub last_id: u64,
}

impl Layout {
    /// From each field's name and type.
    pub fn parse<'a>(definitions: impl IntoIterator<Item = (&'a [u8], &'a [u8])>) -> Result<Layout, Problem> {
        let (mut fields, mut names, mut record_bits) = (Vec::new(), HashSet::new(), 0);
        for (name, kind) in definitions {
            let kind = Kind::parse(kind)?;
            if name.len() > MAX_NAME_BYTES {
                return Err(Problem::about("field", name, " has a name of more than 256 bytes"));
            }
            if !names.insert(name) {
                return Err(Problem::about("field", name, " is named twice"));
            }
            let labels = matches!(kind, Kind::Enum { .. }).then(Labels::default);
            fields.push(Field { name: name.into(), kind, offset: record_bits, labels });
            record_bits += kind.bits() as usize;
            if fields.len() > MAX_FIELDS || record_bits > MAX_RECORD_BITS {
                return Err(Problem("a record may have at most 1024 fields and 64 KB".into()));
            }
        }
        let records =
            (8 * MAX_BYTES).checked_div(record_bits as u64).ok_or(Problem("there are no fields".into()))?;
        fields.shrink_to_fit();
        Ok(Layout { fields, record_bits, last_id: records - 1 })
    }

    /// Whether the fields have the same names and types, whatever labels they have learned.
    pub fn is_like(&self, other: &Layout) -> bool {
        let [ours, theirs] =
            [self, other].map(|layout| layout.fields.iter().map(|field| (&field.name, field.kind)));
        ours.eq(theirs)
    }

    pub fn position(&self, name: &[u8]) -> Result<usize, Problem> {
        let position = self.fields.iter().position(|field| is_same(&field.name, name));
        position.ok_or_else(|| Problem::about("unknown field", name, ""))
    }

    pub fn field(&self, name: &[u8]) -> Result<&Field, Problem> {
        Ok(&self.fields[self.position(name)?])
    }

    pub fn place(&self, id: u64) -> Result<RecordSpan, Problem> {
        if id > self.last_id {
            return Err(Problem(format!("the id is past the end: this layout's last is {}", self.last_id)));
        }
        let start = id * self.record_bits as u64;
        let bit = (start % 8) as usize;
        Ok(RecordSpan { first_byte: start / 8, len: (bit + self.record_bits).div_ceil(8), bit })
    }

    pub fn heap_bytes(&self) -> usize {
        let field_bytes =
            |field: &Field| vec_bytes(&field.name) + field.labels.as_ref().map_or(0, Labels::heap_bytes);
        vec_bytes(&self.fields) + self.fields.iter().map(field_bytes).sum::<usize>()
    }

    pub fn duplicate(&self) -> Layout {
        let mut copy = self.clone();
        let labels = copy.fields.iter_mut().filter_map(|field| field.labels.as_mut());
        labels.for_each(|labels| *labels = labels.duplicate());
        copy
    }
}

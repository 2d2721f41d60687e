//! What each coding's number stands for, and the one place that picks a coding for a value.
//!
//! ```text
//! 0  plain      1 to 17  the standard forms      18  zstd alone      19  no value      20 up  learned
//! ```
//!
//! A learned coding counts its rows and goes with the last of them, for it holds pieces of users' data.

use std::sync::Arc;

use smallvec::SmallVec;

use super::documents::{self, Dictionary};
use super::words::Words;
use crate::store::engine::{CODING_BITS, CodedCell, Coding, NEVER, PLAIN};
use crate::store::forms::{Decimal, Form, Packed, standard};
use crate::store::memory::{size_class, vec_bytes};
use crate::store::text::{Scratch, Symbols};
use crate::store::value::Value;

const FIRST_STANDARD: Coding = 1;
const ALONE: Coding = FIRST_STANDARD + standard::FORMS.len() as Coding;
/// A row that only keeps a place. It is an empty text, which widens neither a column of numbers nor the heap.
pub const ABSENT: CodedCell<'static> =
    CodedCell { value: Value::Text(&[]), coding: ALONE + 1, deadline: NEVER };
const FIRST_LEARNED: Coding = ABSENT.coding + 1;
/// Symbols are no match for zstd beyond this.
pub const MAX_SYMBOLS_TEXT_BYTES: usize = 1024;
/// Symbols that new ones have replaced may keep their rows, while these are enough to pay for them.
const MIN_RETIRED_ROWS: usize = 16_384;
const MAX_RETIRED: usize = 3;

pub fn is_absent(coding: Coding) -> bool {
    coding == ABSENT.coding
}

/// What training has made, and how it did.
pub struct Trained<T> {
    pub model: T,
    /// Coded bytes for each byte of its test sample.
    pub ratio: f32,
    /// Whether it had all the sample that it can use.
    pub is_mature: bool,
}

/// In the order in which they are tried.
#[derive(Clone)]
pub enum Learned {
    Words(Box<Words>),
    Form(Box<Form>),
    Dictionary(Arc<Trained<Dictionary>>),
    Symbols(Arc<Trained<Symbols>>),
}

impl Learned {
    fn compresses(&self) -> bool {
        matches!(self, Learned::Dictionary(_) | Learned::Symbols(_))
    }

    fn takes_integers(&self) -> bool {
        match self {
            Learned::Words(words) => words.takes_integers,
            Learned::Form(form) => form.takes_integers(),
            _ => false,
        }
    }

    /// Whether this one can go on in place of `wanted`.
    fn serves_as(&self, wanted: &Learned) -> bool {
        match (self, wanted) {
            (Learned::Words(have), Learned::Words(want)) => have.serves_as(want),
            (Learned::Form(have), Learned::Form(want)) => have == want,
            (Learned::Dictionary(have), Learned::Dictionary(want)) => Arc::ptr_eq(have, want),
            (Learned::Symbols(have), Learned::Symbols(want)) => Arc::ptr_eq(have, want),
            _ => false,
        }
    }

    fn heap_bytes(&self) -> usize {
        let shared = |size: usize| size_class(size + 2 * size_of::<usize>());
        match self {
            Learned::Words(words) => size_class(size_of::<Words>()) + words.heap_bytes(),
            Learned::Form(_) => size_class(size_of::<Form>()),
            Learned::Dictionary(it) => shared(size_of_val(&**it)) + it.model.heap_bytes(),
            Learned::Symbols(it) => shared(size_of_val(&**it)) + it.model.heap_bytes(),
        }
    }
}

#[derive(Clone)]
struct Slot {
    learned: Learned,
    rows: usize,
}

/// What becomes of the rows after a review, with a bit for each coding. Those of any other are recoded.
#[derive(Clone, Copy)]
pub struct RecodingRules {
    pub staying: u64,
    /// These are recoded only where that saves enough.
    pub retired: u64,
}

#[derive(Clone, Default)]
pub struct Codebook {
    slots: Vec<Option<Slot>>,
    /// The slots that new values may use, in order. The others are retired, or wait for their rows to be recoded.
    current: SmallVec<[u8; 8]>,
    takes_integers: bool,
}

/// For a table that has learned nothing.
pub static BLANK: Codebook =
    Codebook { slots: Vec::new(), current: SmallVec::new_const(), takes_integers: false };

/// A coding that needs nothing learned. `may_compress` allows the slow one.
pub fn pack_unlearned(text: &[u8], may_compress: bool, scratch: &mut Scratch) -> Option<(Coding, Packed)> {
    if text.len() >= documents::MIN_BYTES_ALONE {
        return (may_compress && documents::compress(text, None, scratch)).then_some((ALONE, Packed::Bytes));
    }
    standard::pack(text, scratch).map(|(at, packed)| (FIRST_STANDARD + at as Coding, packed))
}

impl Codebook {
    fn learned(&self, coding: Coding) -> &Learned {
        &self.slots[usize::from(coding - FIRST_LEARNED)].as_ref().expect("a coding outlives its rows").learned
    }

    pub fn current(&self) -> impl Iterator<Item = &Learned> {
        self.current.iter().map(|slot| self.learned(FIRST_LEARNED + slot))
    }

    pub fn current_symbols(&self) -> Option<(Coding, &Symbols)> {
        let coding = FIRST_LEARNED + self.current.last()?;
        if let Learned::Symbols(it) = self.learned(coding) { Some((coding, &it.model)) } else { None }
    }

    pub fn is_blank(&self) -> bool {
        self.slots.is_empty()
    }

    /// The first coding that takes the value, if any does. It counts as a row from now on.
    pub fn pack(
        &mut self,
        value: Value,
        may_compress: bool,
        scratch: &mut Scratch,
    ) -> Option<(Coding, Packed)> {
        match value {
            Value::Text(text) => self.pack_text(text, may_compress, scratch),
            Value::Number(_) if self.takes_integers => self.pack_integer(value, scratch),
            Value::Number(_) => None,
        }
    }

    fn pack_integer(&mut self, value: Value, scratch: &mut Scratch) -> Option<(Coding, Packed)> {
        let Codebook { slots, current, .. } = self;
        let willing =
            |&&slot: &&u8| slots[usize::from(slot)].as_ref().is_some_and(|it| it.learned.takes_integers());
        let slot = *current.iter().find(willing)?;
        value.with_bytes(|text| self.pack_in(slot, text, scratch))
    }

    fn pack_text(
        &mut self,
        text: &[u8],
        may_compress: bool,
        scratch: &mut Scratch,
    ) -> Option<(Coding, Packed)> {
        let mut tried_standard = false;
        for at in 0..self.current.len() {
            let slot = self.current[at];
            if self.learned(FIRST_LEARNED + slot).compresses()
                && !std::mem::replace(&mut tried_standard, true)
                && let found @ Some(_) = pack_unlearned(text, false, scratch)
            {
                return found;
            }
            if let found @ Some(_) = self.pack_in(slot, text, scratch) {
                return found;
            }
        }
        pack_unlearned(text, may_compress, scratch)
    }

    fn pack_in(&mut self, slot: u8, text: &[u8], scratch: &mut Scratch) -> Option<(Coding, Packed)> {
        let Slot { learned, rows } = self.slots[usize::from(slot)].as_mut()?;
        let packed = match learned {
            Learned::Words(words) => Packed::Number(words.code(text, *rows)? as i64),
            Learned::Form(form) => form.pack(text, scratch)?,
            Learned::Dictionary(it) if text.len() >= documents::MIN_BYTES => {
                documents::compress(text, Some(&it.model), scratch).then_some(Packed::Bytes)?
            }
            Learned::Symbols(it) if text.len() <= MAX_SYMBOLS_TEXT_BYTES => {
                scratch.clear();
                it.model.encode(text, scratch);
                // A byte or two more cost less than a shard of two codings does. A long text that has hardly
                // shrunk is left to zstd.
                let is_long = text.len() >= documents::MIN_BYTES_ALONE;
                (scratch.len() <= if is_long { text.len() / 2 } else { text.len() + 2 })
                    .then_some(Packed::Bytes)?
            }
            _ => return None,
        };
        *rows += 1;
        Some((FIRST_LEARNED + slot, packed))
    }

    /// What a row of this coding would hold for the text, if any such row can hold it. It counts as no row.
    pub fn pack_as(&self, coding: Coding, text: &[u8], scratch: &mut Scratch) -> Option<Packed> {
        let mut compress =
            |dictionary| documents::compress(text, dictionary, scratch).then_some(Packed::Bytes);
        match coding {
            FIRST_STANDARD..ALONE => {
                standard::FORMS[usize::from(coding - FIRST_STANDARD)].pack(text, scratch)
            }
            ALONE => compress(None),
            _ => match self.learned(coding) {
                Learned::Words(words) => Some(Packed::Number(words.known_code(text)? as i64)),
                Learned::Form(form) => form.pack(text, scratch),
                Learned::Dictionary(it) => compress(Some(&it.model)),
                Learned::Symbols(it) => (text.len() <= MAX_SYMBOLS_TEXT_BYTES).then(|| {
                    it.model.encode(text, scratch);
                    Packed::Bytes
                }),
            },
        }
    }

    /// The form whose digits a row of this coding holds, if it is a decimal.
    pub fn decimal_form(&self, coding: Coding) -> Option<Decimal> {
        match coding {
            FIRST_STANDARD..ALONE => standard::FORMS[usize::from(coding - FIRST_STANDARD)].as_decimal(),
            FIRST_LEARNED.. if let Learned::Form(form) = self.learned(coding) => form.as_decimal(),
            _ => None,
        }
    }

    /// As [`Codebook::pack`] for a decimal's digits, if its form is the first that would be tried.
    pub fn pack_decimal(&mut self, decimal: Decimal) -> Option<Coding> {
        let slot = *self.current.first()?;
        let coding =
            Some(FIRST_LEARNED + slot).filter(|&coding| self.decimal_form(coding) == Some(decimal))?;
        self.slots[usize::from(slot)].as_mut()?.rows += 1;
        Some(coding)
    }

    /// The value that was written.
    pub fn decode<'a>(&self, coded: CodedCell<'a>, scratch: &'a mut Scratch) -> Value<'a> {
        if coded.coding == PLAIN { coded.value } else { self.unpack(coded, scratch) }
    }

    fn unpack<'a>(&self, CodedCell { value, coding, .. }: CodedCell, scratch: &'a mut Scratch) -> Value<'a> {
        scratch.clear();
        match (coding, value) {
            (..ALONE, _) => standard::FORMS[usize::from(coding - FIRST_STANDARD)].print(value, scratch),
            (ALONE, _) => documents::decompress(value.text(), None, scratch),
            (_, value) => match (self.learned(coding), value) {
                (Learned::Words(words), Value::Number(code)) => {
                    scratch.extend_from_slice(words.word(code as usize));
                    return Value::parse(scratch);
                }
                (Learned::Words(_), _) => unreachable!("a word's code is a number"),
                (Learned::Form(form), _) => {
                    form.print(value, scratch);
                    return Value::parse(scratch);
                }
                (Learned::Dictionary(it), _) => documents::decompress(value.text(), Some(&it.model), scratch),
                (Learned::Symbols(it), _) => it.model.decode(value.text(), scratch),
            },
        }
        Value::Text(scratch)
    }

    /// The length of the value that was written, without decompressing it.
    pub fn decoded_len(&self, coded: CodedCell) -> usize {
        match (coded.coding >= FIRST_LEARNED).then(|| self.learned(coded.coding)) {
            Some(Learned::Symbols(it)) => it.model.decoded_len(coded.value.text()),
            Some(Learned::Dictionary(_)) => documents::decompressed_len(coded.value.text()),
            _ if coded.coding == PLAIN => coded.value.printed_len(),
            _ if coded.coding == ALONE => documents::decompressed_len(coded.value.text()),
            _ => self.decode(coded, &mut Scratch::new()).printed_len(),
        }
    }

    /// Takes note that so many rows no longer have this coding.
    pub fn release(&mut self, coding: Coding, rows: usize) {
        if let Some(slot) =
            coding.checked_sub(FIRST_LEARNED).and_then(|slot| self.slots[usize::from(slot)].as_mut())
        {
            slot.rows -= rows;
            if slot.rows == 0 {
                self.drop_slots(|at, _| at == usize::from(coding - FIRST_LEARNED));
            }
        }
    }

    /// Drops what a review has adopted and no row has come to use.
    pub fn drop_unused(&mut self) {
        self.drop_slots(|_, slot| slot.rows == 0);
    }

    #[cold]
    fn drop_slots(&mut self, goes: impl Fn(usize, &Slot) -> bool) {
        self.slots.iter_mut().enumerate().for_each(|(at, slot)| drop(slot.take_if(|slot| goes(at, slot))));
        self.current.retain(|slot| self.slots[usize::from(*slot)].is_some());
        while self.slots.pop_if(|slot| slot.is_none()).is_some() {}
        self.slots.shrink_to_fit();
    }

    /// Makes these the codings for new values. Returns which rows to recode, if any.
    pub fn adopt(&mut self, wanted: &[Learned], has_put_off_texts: bool) -> Option<RecodingRules> {
        let (mut staying, mut has_new, mut may_retire) = (1 << ABSENT.coding, false, !has_put_off_texts);
        let standard_bits = (1 << ALONE) - (1 << FIRST_STANDARD);
        let former = std::mem::take(&mut self.current);
        for wanted in wanted {
            staying |= if wanted.compresses() && !has_new { standard_bits } else { 0 };
            let have = self
                .slots
                .iter()
                .position(|slot| slot.as_ref().is_some_and(|it| it.learned.serves_as(wanted)));
            let free = self.slots.iter().position(Option::is_none).unwrap_or(self.slots.len());
            // A review adds a handful, and the last one's are gone by the next, but for a few retired ones.
            debug_assert!(usize::from(FIRST_LEARNED) + free < 1 << CODING_BITS);
            let at = have.unwrap_or(free);
            self.slots.resize(self.slots.len().max(at + 1), None);
            let slot = self.slots[at].get_or_insert_with(|| Slot { learned: wanted.clone(), rows: 0 });
            if let (Learned::Words(have), Learned::Words(want)) = (&mut slot.learned, wanted) {
                have.expected = want.expected;
            }
            // A row that a later coding took may now suit a new one before it.
            has_new |= have.is_none();
            may_retire &= have.is_some() || matches!(wanted, Learned::Symbols(_));
            staying |= u64::from(!has_new || have.is_none()) << (usize::from(FIRST_LEARNED) + at);
            self.current.push(at as u8);
        }
        self.takes_integers = wanted.iter().any(Learned::takes_integers);
        let retired = if may_retire { self.retired_codings() } else { 0 };
        if !has_new {
            staying |= standard_bits | 1 << ALONE | u64::from(!has_put_off_texts) << PLAIN | retired;
        }
        let has_changed =
            has_new || has_put_off_texts || former.iter().any(|slot| !self.current.contains(slot));
        let has_stale =
            self.slots.iter().flatten().count() > self.current.len() + retired.count_ones() as usize;
        (has_changed || has_stale).then_some(RecodingRules { staying, retired })
    }

    /// A bit for each table of symbols that may stay beside the current one.
    fn retired_codings(&self) -> u64 {
        let Some((current, _)) = self.current_symbols() else { return 0 };
        let is_worth_keeping = |(slot, coding): &(&Option<Slot>, Coding)| {
            *coding != current
                && matches!(slot, Some(Slot { learned: Learned::Symbols(_), rows: MIN_RETIRED_ROWS.. }))
        };
        let retired = self.slots.iter().zip(FIRST_LEARNED..).filter(is_worth_keeping);
        retired.take(MAX_RETIRED).map(|(_, coding)| 1 << coding).sum()
    }

    /// What users call a coding.
    pub fn name(&self, coding: Coding) -> &'static str {
        match coding {
            PLAIN => "plain",
            FIRST_STANDARD..ALONE => standard::FORMS[usize::from(coding - FIRST_STANDARD)].core.name(),
            ALONE => "zstd",
            _ if is_absent(coding) => "absent",
            _ => match self.learned(coding) {
                Learned::Words(_) => "words",
                Learned::Form(form) => form.core.name(),
                Learned::Dictionary(_) => "zstd-dictionary",
                Learned::Symbols(_) => "symbols",
            },
        }
    }

    pub fn heap_bytes(&self) -> usize {
        vec_bytes(&self.slots)
            + self.slots.iter().flatten().map(|slot| slot.learned.heap_bytes()).sum::<usize>()
    }
}

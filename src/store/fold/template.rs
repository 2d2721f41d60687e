//! What the names of one kind have in common. The rest of a name is its id.
//!
//! ```text
//! page: 0cc175b9…2661 . 92eb5ffe…578f .en-us
//! prefix            a gap             suffix        the id is the 64 hex digits, which pack as one token
//! ```

use std::borrow::Cow;

use super::slotted;
use crate::store::format::{Corrupt, Reader, push_bytes, push_varint, require};
use crate::store::slots::slot_of;

/// In a shorter id, marks are likelier to be part of a form such as a date.
const MIN_GAPPED_BYTES: usize = 32;

type ByteSet = [bool; 256];
const ANY_BYTE: ByteSet = [true; 256];

#[derive(Clone, Debug, PartialEq)]
pub struct Template {
    prefix: Box<[u8]>,
    suffix: Box<[u8]>,
    /// What may stand between those. It keeps `job:7:logs` out of the kind of `job:7`.
    alphabet: Box<ByteSet>,
    /// Marks that every name has at the same offset after the prefix, in ascending order.
    gaps: Box<[(u8, u8)]>,
    /// Whether its ids are `slotted`.
    pub has_slots: bool,
}

/// Bytes that count as seen once one of them has been.
fn class_of(byte: u8) -> impl Fn(&u8) -> bool {
    move |&other| match byte {
        b'0'..=b'9' => other.is_ascii_digit(),
        b'a'..=b'z' | b'A'..=b'Z' => other.is_ascii_alphanumeric(),
        b' '..=b'~' => other == byte,
        _ => true,
    }
}

impl Template {
    pub fn any() -> Template {
        Template {
            prefix: [].into(),
            suffix: [].into(),
            alphabet: ANY_BYTE.into(),
            gaps: [].into(),
            has_slots: false,
        }
    }

    /// For some names, which all start with `prefix` and then end with `suffix`.
    pub fn fitting(prefix: &[u8], suffix: &[u8], names: &[&[u8]]) -> Template {
        let middles = || names.iter().map(|name| &name[prefix.len()..name.len() - suffix.len()]);
        let (mut seen, mut alphabet) = ([false; 256], Box::new([false; 256]));
        middles().flatten().for_each(|&byte| seen[usize::from(byte)] = true);
        for byte in (0..=u8::MAX).filter(|&byte| seen[usize::from(byte)]) {
            if *alphabet != ANY_BYTE {
                (0..=u8::MAX).filter(class_of(byte)).for_each(|it| alphabet[usize::from(it)] = true);
            }
        }
        let first = middles().next().unwrap_or_default();
        let are_alike =
            first.len() >= MIN_GAPPED_BYTES && middles().all(|middle| middle.len() == first.len());
        let is_gap = |&(at, mark): &(u8, u8)| {
            are_alike
                && mark.is_ascii_punctuation()
                && middles().all(|middle| middle[usize::from(at)] == mark)
        };
        let gaps = (0..=u8::MAX).zip(first.iter().copied()).filter(is_gap).collect();
        Template { prefix: prefix.into(), suffix: suffix.into(), alphabet, gaps, has_slots: false }
    }

    pub fn with_slots(self, has_slots: bool) -> Template {
        Template { has_slots, ..self }
    }

    pub fn prefix(&self) -> &[u8] {
        &self.prefix
    }

    pub fn literal_len(&self) -> usize {
        self.prefix.len() + self.suffix.len() + self.gaps.len()
    }

    /// With a star for the id.
    pub fn outline(&self) -> Vec<u8> {
        [&self.prefix, &b"*"[..], &self.suffix].concat()
    }

    /// Prefixes often start alike, and a look at one byte rules most of them out.
    pub fn may_fit(&self, name: &[u8]) -> bool {
        self.prefix.last().is_none_or(|last| name.get(self.prefix.len() - 1) == Some(last))
    }

    /// Nothing for a name that does not fit.
    pub fn id_of<'a>(&self, name: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        let id = self.varying_part(name)?;
        Some(if self.has_slots { slotted::add_slot(&id, slot_of(name)).into() } else { id })
    }

    pub fn fits(&self, name: &[u8]) -> bool {
        self.varying_part(name).is_some()
    }

    fn varying_part<'a>(&self, name: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        if !self.may_fit(name) {
            return None;
        }
        let rest = name.strip_prefix(&*self.prefix)?;
        let middle = if self.suffix.is_empty() { rest } else { rest.strip_suffix(&*self.suffix)? };
        if !middle.iter().fold(true, |fits, &byte| fits & self.alphabet[usize::from(byte)]) {
            return None;
        }
        let mut id = Cow::Borrowed(middle);
        for &(at, mark) in self.gaps.iter().rev() {
            middle.get(usize::from(at)).filter(|&&byte| byte == mark)?;
            id.to_mut().remove(at.into());
        }
        Some(id)
    }

    /// Makes `name` the one that has this id.
    pub fn write_name(&self, id: &[u8], name: &mut Vec<u8>) {
        name.clear();
        name.extend_from_slice(&self.prefix);
        if self.has_slots {
            slotted::push_without_slot(id, name)
        } else {
            name.extend_from_slice(id)
        }
        for &(at, mark) in &self.gaps {
            name.insert(name.len().min(self.prefix.len() + usize::from(at)), mark);
        }
        name.extend_from_slice(&self.suffix);
    }

    pub fn save(&self, payload: &mut Vec<u8>) {
        push_bytes(payload, &self.prefix);
        push_bytes(payload, &self.suffix);
        let bits = |eight: &[bool]| eight.iter().rev().fold(0, |bits, &has| bits << 1 | u8::from(has));
        payload.extend(self.alphabet.chunks(8).map(bits));
        push_varint(payload, self.gaps.len() as u64);
        payload.extend(self.gaps.iter().flat_map(|&(at, mark)| [at, mark]));
    }

    pub fn load(reader: &mut Reader) -> Result<Template, Corrupt> {
        let (prefix, suffix, bits) = (reader.bytes()?.into(), reader.bytes()?.into(), reader.array::<32>()?);
        let alphabet = Box::new(std::array::from_fn(|byte| bits[byte / 8] >> (byte % 8) & 1 != 0));
        let gaps: Box<[(u8, u8)]> = (0..reader.count(256)?)
            .map(|_| reader.array().map(|[at, mark]| (at, mark)))
            .collect::<Result<_, _>>()?;
        require(gaps.is_sorted_by(|left, right| left.0 < right.0), "a template's gaps are out of order")?;
        Ok(Template { prefix, suffix, alphabet, gaps, has_slots: false })
    }
}

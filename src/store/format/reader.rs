//! Varints and byte strings, and a cursor that never reads past its input.

use super::{Corrupt, require};

pub fn push_varint(bytes: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}

/// Appends a length and then the bytes.
pub fn push_bytes(bytes: &mut Vec<u8>, item: &[u8]) {
    push_varint(bytes, item.len() as u64);
    bytes.extend_from_slice(item);
}

pub struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8], Corrupt> {
        self.0.split_off(..len).ok_or(Corrupt("the data ends too early"))
    }

    pub fn remaining(&self) -> usize {
        self.0.len()
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Corrupt> {
        self.take(N).map(|bytes| crate::store::bits::array(bytes, 0))
    }

    pub fn byte(&mut self) -> Result<u8, Corrupt> {
        Ok(self.take(1)?[0])
    }

    pub fn varint(&mut self) -> Result<u64, Corrupt> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 && (shift < 63 || byte <= 1) {
                return Ok(value);
            }
        }
        Err(Corrupt("a number is too large"))
    }

    /// A varint that may not exceed `max`.
    pub fn count(&mut self, max: usize) -> Result<usize, Corrupt> {
        usize::try_from(self.varint()?)
            .ok()
            .filter(|&count| count <= max)
            .ok_or(Corrupt("a count is too large"))
    }

    /// What [`push_bytes`] wrote.
    pub fn bytes(&mut self) -> Result<&'a [u8], Corrupt> {
        let len = self.count(usize::MAX)?;
        self.take(len)
    }

    pub fn finish(self) -> Result<(), Corrupt> {
        require(self.is_empty(), "bytes are left over")
    }
}

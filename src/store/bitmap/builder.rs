//! Builds a bitmap from members in ascending order, a block at a time.

use roaring::RoaringBitmap;

use super::block::{BITSET_BYTES, Block};
use super::{Bitmap, split};

#[derive(Default)]
pub struct BitmapBuilder {
    bitmap: Bitmap,
    key: u64,
    /// The members of block `key`, least significant bit first; empty before the first member.
    bits: Vec<u8>,
}

impl BitmapBuilder {
    pub fn push(&mut self, member: u64) {
        let (key, low) = split(member);
        if key != self.key || self.bits.is_empty() {
            self.flush();
            self.key = key;
            self.bits.resize(BITSET_BYTES, 0);
        }
        self.bits[usize::from(low / 8)] |= 1 << (low % 8);
    }

    fn flush(&mut self) {
        self.bitmap.put_block(self.key, Block::new(RoaringBitmap::from_lsb0_bytes(0, &self.bits)));
        self.bits.clear();
    }

    pub fn finish(mut self) -> Bitmap {
        self.flush();
        self.bitmap
    }
}

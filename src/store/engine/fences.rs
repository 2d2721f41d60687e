//! The keys that divide a directory node's children, held so that most searches compare numbers only.

use std::cmp::Ordering;

use smallvec::SmallVec;

use super::key::{self, HEAD_BYTES, Key};
use crate::store::memory::{Relocator, insert_tightly, prefetch_node, size_class, vec_bytes};

/// Fence `i` is the lowest key that belongs to child `i + 1`.
#[derive(Clone, Default)]
pub struct Fences {
    prefix: SmallVec<[u8; 16]>,
    heads: Vec<u64>,
    suffix_lens: Vec<u32>,
    tails: Box<[u8]>,
}

fn tail_len(suffix_len: u32) -> usize {
    (suffix_len as usize).saturating_sub(HEAD_BYTES)
}

impl Fences {
    pub fn new(keys: &[Key]) -> Fences {
        let (Some(first), Some(last)) = (keys.first(), keys.last()) else { return Fences::default() };
        let longest = keys.iter().map(|key| key.len()).max().unwrap_or(0);
        let prefix_len = key::prefix_len(first, last, longest);
        let suffixes = || keys.iter().map(|key| &key[prefix_len..]);
        Fences {
            prefix: SmallVec::from_slice(&first[..prefix_len]),
            heads: suffixes().map(|suffix| key::head(suffix, HEAD_BYTES)).collect(),
            suffix_lens: suffixes().map(|suffix| suffix.len() as u32).collect(),
            tails: suffixes().map(|suffix| key::tail(suffix, HEAD_BYTES)).collect::<Vec<_>>().concat().into(),
        }
    }

    pub fn keys(&self) -> Vec<Key> {
        let mut tails = &*self.tails;
        let rebuild = |(head, &len): (&u64, &u32)| {
            let mut key = Key::from_slice(&self.prefix);
            key.extend_from_slice(&head.to_be_bytes()[..HEAD_BYTES.min(len as usize)]);
            key.extend_from_slice(tails.split_off(..tail_len(len)).unwrap_or_default());
            key
        };
        self.heads.iter().zip(&self.suffix_lens).map(rebuild).collect()
    }

    fn tail_offset(&self, at: usize) -> usize {
        if self.tails.is_empty() { 0 } else { self.suffix_lens[..at].iter().copied().map(tail_len).sum() }
    }

    /// The child that `key` belongs to. `before_search` is called unless that is plain at once, as for ids that count up.
    pub fn child_for(&self, key: &[u8], before_search: impl FnOnce()) -> usize {
        let suffix = match key::strip_prefix(key, &self.prefix) {
            Ok(suffix) => suffix,
            Err(Ordering::Less) => return 0,
            Err(_) => return self.heads.len(),
        };
        let head = key::head(suffix, HEAD_BYTES);
        if self.heads.last().is_none_or(|&last| last < head) {
            return self.heads.len();
        }
        prefetch_node(&self.heads);
        before_search();
        let at = self.heads.partition_point(|&fence| fence < head);
        if self.heads.get(at) == Some(&head) { self.settle_tie(at, head, suffix) } else { at }
    }

    /// How far, from 0 to 1, a key lies between the fences of its child, if that has two.
    pub fn share_of(&self, child: usize, key: &[u8]) -> Option<f32> {
        let (&low, &high) = (self.heads.get(child.wrapping_sub(1))?, self.heads.get(child)?);
        let head = key::head(key.get(self.prefix.len()..)?, HEAD_BYTES);
        Some(head.wrapping_sub(low) as f32 / (high - low) as f32)
    }

    fn settle_tie(&self, mut at: usize, head: u64, suffix: &[u8]) -> usize {
        let wanted = (key::tail(suffix, HEAD_BYTES), suffix.len());
        let mut offset = self.tail_offset(at);
        while self.heads.get(at) == Some(&head) {
            let len = self.suffix_lens[at];
            if (&self.tails[offset..offset + tail_len(len)], len as usize) > wanted {
                break;
            }
            offset += tail_len(len);
            at += 1;
        }
        at
    }

    pub fn insert(&mut self, at: usize, key: Key) {
        match key::strip_prefix(&key, &self.prefix) {
            Ok(suffix) if !self.heads.is_empty() => {
                let (offset, tail) = (self.tail_offset(at), key::tail(suffix, HEAD_BYTES));
                self.tails = [&self.tails[..offset], tail, &self.tails[offset..]].concat().into();
                insert_tightly(&mut self.heads, at, key::head(suffix, HEAD_BYTES));
                insert_tightly(&mut self.suffix_lens, at, suffix.len() as u32);
            }
            _ => {
                let mut keys = self.keys();
                keys.insert(at, key);
                *self = Fences::new(&keys);
            }
        }
    }

    pub fn remove(&mut self, at: usize) {
        let offset = self.tail_offset(at);
        self.heads.remove(at);
        let end = offset + tail_len(self.suffix_lens.remove(at));
        self.tails = [&self.tails[..offset], &self.tails[end..]].concat().into();
    }

    pub fn heap_bytes(&self) -> usize {
        let prefix = if self.prefix.spilled() { size_class(self.prefix.capacity()) } else { 0 };
        prefix + vec_bytes(&self.heads) + vec_bytes(&self.suffix_lens) + size_class(self.tails.len())
    }

    pub fn relocate(&mut self, relocator: &mut impl Relocator) {
        relocator.vec(&mut self.heads);
        relocator.vec(&mut self.suffix_lens);
        relocator.slice(&mut self.tails);
    }
}

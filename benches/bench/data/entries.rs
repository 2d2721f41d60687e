//! The contents of one hash or set.

use fastrand::Rng;

use super::random::SEED;

/// Distinct fields with their values, in the order of writing. One buffer holds them all, as there
/// may be tens of millions.
#[derive(Clone, Default)]
pub struct Entries {
    bytes: Vec<u8>,
    /// Where each entry's field starts, its value starts and its value ends.
    bounds: Vec<[usize; 3]>,
}

impl Entries {
    pub fn push(&mut self, field: impl AsRef<[u8]>, value: impl AsRef<[u8]>) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(field.as_ref());
        let middle = self.bytes.len();
        self.bytes.extend_from_slice(value.as_ref());
        self.bounds.push([start, middle, self.bytes.len()]);
    }

    pub fn len(&self) -> usize {
        self.bounds.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bounds.is_empty()
    }

    pub fn get(&self, index: usize) -> (&[u8], &[u8]) {
        let [start, middle, end] = self.bounds[index];
        (&self.bytes[start..middle], &self.bytes[middle..end])
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        (0..self.len()).map(|index| self.get(index))
    }

    pub fn shuffle(&mut self, rng: &mut Rng) {
        rng.shuffle(&mut self.bounds);
    }

    /// Every index once, in a random order unrelated to the one that generated the data.
    pub fn random_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.len()).collect();
        Rng::with_seed(SEED + 1).shuffle(&mut order);
        order
    }
}

impl<F: AsRef<[u8]>, V: AsRef<[u8]>> FromIterator<(F, V)> for Entries {
    fn from_iter<I: IntoIterator<Item = (F, V)>>(pairs: I) -> Self {
        let mut entries = Self::default();
        pairs.into_iter().for_each(|(field, value)| entries.push(field, value));
        entries
    }
}

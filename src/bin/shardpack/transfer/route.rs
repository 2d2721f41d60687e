//! Where in the target each entry of the source goes, if it can go there at all.

use std::collections::BTreeMap;

use super::side::Side;
use super::tally::Tally;
use crate::data::entry::{Entry, Kind, exact_number};
use crate::data::form::{Misfit, Spread};
use crate::server::link::Link;

pub struct Route {
    pub source: Side,
    pub target: Side,
}

/// What one target key gets of a batch.
#[derive(Default)]
pub struct Share {
    pub entries: Vec<Entry>,
    /// Each entry's position in the batch.
    pub origins: Vec<usize>,
}

/// A batch of entries, sorted by target key.
pub struct Placed {
    pub shares: BTreeMap<Vec<u8>, Share>,
    /// By position in the batch. A pass clears it for an entry whose source must stay.
    pub went_well: Vec<bool>,
    /// The deadline that the target keys are to have.
    pub key_deadline: Option<u64>,
}

impl Route {
    fn misfit(&self, link: &Link, entry: &Entry) -> Option<Misfit> {
        let Side { form, ty } = &self.target;
        let holds_deadlines = ty.in_module || link.has_field_expiry || matches!(form.spread, Spread::Strings);
        match exact_number(&entry.name) {
            None if ty.kind == Kind::Bitmap => Some("members that are not plain numbers"),
            Some(bit) if ty.is_bit_string() && bit > u32::MAX.into() => Some("members too large for SETBIT"),
            _ => (entry.deadline.is_some() && !holds_deadlines)
                .then_some("fields with a TTL, which this server's hashes lack"),
        }
    }

    /// Counts each entry as carried, or as a problem.
    pub fn place(&self, link: &Link, entries: Vec<Entry>, tally: &mut Tally) -> Placed {
        let (mut shares, mut went_well) = (BTreeMap::<_, Share>::new(), vec![true; entries.len()]);
        for (at, entry) in entries.into_iter().enumerate() {
            let ones = || entry.value.iter().map(|byte| u64::from(byte.count_ones())).sum();
            let (size, weight) =
                if self.target.ty.kind == Kind::Bytes { (entry.value.len() as u64, ones()) } else { (1, 1) };
            let name = entry.name.clone();
            let put = |key: &[u8], part| {
                // Looked up first, as `entry` would copy the key each time.
                let share = match shares.get_mut(key) {
                    Some(known) => known,
                    None => shares.entry(key.to_vec()).or_default(),
                };
                share.origins.push(at);
                share.entries.push(part);
            };
            match self.misfit(link, &entry).map_or_else(|| self.target.form.scatter(entry, put), Err) {
                Ok(()) => (tally.entries, tally.weight) = (tally.entries + size, tally.weight + weight),
                Err(misfit) => {
                    tally.problems.add(misfit, &name);
                    went_well[at] = false;
                }
            }
        }
        Placed { shares, went_well, key_deadline: None }
    }
}

//! The unfolded keys of one database on one node, in layers by their size. A few large keys can outweigh all the others, so
//! far more keys are weighed than are read.

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use crate::display;
use crate::failure::Result;
use crate::server::keys::{self, KeyScan};
use crate::server::link::Link;
use crate::server::request::Reply;

const WEIGHED_PER_SAMPLED: u64 = 10;
const LIGHT_BYTES: u64 = 8 << 10;
const HEAVY_BYTES: u64 = 256 << 10;
/// So many of the heaviest keys stand for the other heavy ones.
const SAMPLED_HEAVY_KEYS: usize = 30;
/// Of each other layer.
const SAMPLED_BYTES: u64 = 48 << 20;
/// The default of `shardpack.fold-idle-seconds`.
const IDLE_SECONDS: i64 = 10;

pub struct Key {
    pub name: Vec<u8>,
    /// By `MEMORY USAGE`.
    pub bytes: u64,
}

#[derive(Default)]
pub struct Layer {
    pub sample: Vec<Key>,
    /// Of all that were weighed.
    keys: u64,
    bytes: u64,
    /// How many keys of the database each of those stands for.
    scale: f64,
}

impl Layer {
    /// Keeps each key with the same chance.
    fn add(&mut self, key: Key, most: u64, rng: &mut fastrand::Rng) {
        (self.keys, self.bytes) = (self.keys + 1, self.bytes + key.bytes);
        if self.keys <= most {
            self.sample.push(key);
        } else if let Some(place) = self.sample.get_mut(rng.usize(..self.keys as usize)) {
            *place = key;
        }
    }

    fn sampled_bytes(&self) -> u64 {
        self.sample.iter().map(|key| key.bytes).sum()
    }

    /// How many times as much the whole layer takes as its sample, and how much of that factor is from keys that were weighed.
    pub fn scales(&self) -> (f64, f64) {
        let among_weighed = self.bytes as f64 / self.sampled_bytes().max(1) as f64;
        (among_weighed * self.scale, among_weighed)
    }
}

pub struct Survey {
    pub layers: [Layer; 3],
    pub is_complete: bool,
    /// About how many keys a second are used after they have been idle for long enough to be folded.
    pub cold_rate: f64,
}

/// Each use of a key that has been idle makes one more key that has been used lately. So that is the rate at which keys
/// cross the idle time. It cannot be above the rate at which they have come since.
fn cold_rate(link: &mut Link, layer: &Layer) -> Result<f64> {
    let mut times = Vec::new();
    for page in layer.sample.chunks(keys::PAGE_KEYS) {
        let names: Vec<_> = page.iter().map(|key| &key.name).collect();
        // Under an LFU policy the server does not tell.
        times
            .extend(link.for_keys("OBJECT IDLETIME", &names)?.into_iter().filter_map(|it| it.integer().ok()));
    }
    let within = |seconds: RangeInclusive<i64>| times.iter().filter(|time| seconds.contains(time)).count();
    let keys = within(0..=IDLE_SECONDS - 1).min(within(IDLE_SECONDS..=2 * IDLE_SECONDS - 1));
    Ok(keys as f64 * layer.scales().0 / IDLE_SECONDS as f64)
}

/// The node has so many keys in the link's database.
pub fn take(link: &mut Link, node: usize, total: u64, samples: u64) -> Result<Survey> {
    let mut scan = KeyScan::matching(link, b"*").without_folded(link).of_node(node);
    let (most, mut seen, mut is_complete) = (samples.saturating_mul(WEIGHED_PER_SAMPLED), 0, true);
    let progress = display::progress("weighing", total.min(most));
    let (mut layers, mut rng) = (<[Layer; 3]>::default(), fastrand::Rng::with_seed(0));
    while let Some(page) = scan.next(link)? {
        if seen >= most {
            is_complete = false;
            break;
        }
        seen += page.len() as u64;
        progress.set_position(seen);
        let usages = link.run(&page.iter().map(|name| keys::usage(name)).collect::<Vec<_>>())?;
        for (name, usage) in page.into_iter().zip(usages) {
            match usage.integer()? as u64 {
                0 => {}
                bytes @ ..=LIGHT_BYTES => layers[0].add(Key { name, bytes }, samples, &mut rng),
                bytes @ ..=HEAVY_BYTES => layers[1].add(Key { name, bytes }, samples, &mut rng),
                bytes => layers[2].add(Key { name, bytes }, u64::MAX, &mut rng),
            }
        }
    }
    let [light, middling, heavy] = &mut layers;
    for layer in [&mut *light, middling] {
        rng.shuffle(&mut layer.sample);
        let share = SAMPLED_BYTES as f64 / layer.sampled_bytes() as f64;
        layer.sample.truncate((layer.sample.len() as f64 * share) as usize);
    }
    heavy.sample.sort_by_key(|key| Reverse(key.bytes));
    heavy.sample.truncate(SAMPLED_HEAVY_KEYS);
    for layer in &mut layers {
        // A few keys are far likelier to be one of a kind than some of many.
        let is_typical = !is_complete && layer.keys > SAMPLED_HEAVY_KEYS as u64;
        layer.scale = if is_typical { (total as f64 / seen as f64).max(1.0) } else { 1.0 };
    }
    Ok(Survey { cold_rate: cold_rate(link, &layers[0])?, layers, is_complete })
}

//! Deciding from a sample which codings pay, by trying them. It touches no table, so any thread can do it.

use std::hash::Hash;
use std::sync::{Arc, OnceLock};

use foldhash::{HashMap, HashMapExt};

use super::codebook::{Learned, MAX_SYMBOLS_TEXT_BYTES, Trained};
use super::documents::{self, Dictionary};
use super::sample::{MAX_LONG_BYTES, Sample};
use super::words::{MAX_WORD_BYTES, MAX_WORDS, Words};
use crate::store::bits::width_of;
use crate::store::forms::{Core, Form, Packed, standard};
use crate::store::text::{Scratch, Symbols};
use crate::store::value::parse_canonical;

const MAX_FORMS: usize = 3;
/// Forms are guessed from so many texts at most, and tried on so many.
const GUESSED_TEXTS: usize = 32;
const TRIED_TEXTS: usize = 256;
/// What learning anything at all costs a table.
const OVERHEAD_BYTES: f64 = 512.0;
const WORD_OVERHEAD_BYTES: f64 = 8.0;
/// Shorter words that a list has no room for lose little by staying plain.
const MIN_UNLISTED_BYTES: usize = 8;
/// Under these totals, the model would take most of what it saves. Symbols take 7 KB.
const MIN_BYTES_FOR_SYMBOLS: f64 = 14_000.0;
const MIN_BYTES_FOR_DICTIONARY: f64 = 400_000.0;
const MAX_SYMBOLS_SAMPLE_BYTES: usize = 32 << 10;
const MAX_DICTIONARY_BYTES: usize = 64 << 10;
/// A new model has to be this much better than the one in use, since every value is then recoded.
const WORTH_RECODING: f64 = 0.92;

pub type Plan = Vec<Learned>;

/// A review's slow part. It owns all that it reads, so nothing that happens to the key can disturb it.
pub struct Job {
    pub(super) sample: Sample,
    /// The trained models in use.
    pub(super) models: Vec<Learned>,
    pub(super) plan: Arc<OnceLock<Plan>>,
}

impl Job {
    pub fn run(self) {
        // Otherwise the key is gone.
        if Arc::strong_count(&self.plan) > 1 {
            self.plan.get_or_init(|| plan(&self.sample, &self.models));
        }
    }

    /// For a thread that has run its last job for now.
    pub fn rest() {
        (0..2).for_each(|_| documents::release_idle_contexts());
    }
}

impl Drop for Job {
    /// A job that is lost, or that panics, leaves things as they are and nobody waiting.
    fn drop(&mut self) {
        self.plan.get_or_init(|| std::mem::take(&mut self.models));
    }
}

fn total_len(texts: &[&[u8]]) -> usize {
    texts.iter().map(|text| text.len()).sum()
}

/// The first texts, up to the one that reaches `bytes`, and the others.
fn split_after<'a, 't>(texts: &'a [&'t [u8]], bytes: usize) -> (&'a [&'t [u8]], &'a [&'t [u8]]) {
    let before_each = texts.iter().scan(0, |total, text| Some(std::mem::replace(total, *total + text.len())));
    texts.split_at(before_each.take_while(|&before| before < bytes).count())
}

pub(super) fn plan(sample: &Sample, models: &[Learned]) -> Plan {
    let (mut texts, scale) = (sample.texts(), sample.scale());
    if let Some(words) = words_for(&texts, &sample.numbers, scale) {
        retain_unlisted(&mut texts);
        return [Learned::Words(Box::new(words))]
            .into_iter()
            .chain(models_for(&texts, scale, models))
            .collect();
    }
    let mut plan = Plan::new();
    if let Some(mut words) = frequent_words(&texts, &sample.numbers, scale) {
        texts.retain(|text| words.code(text, 0).is_none());
        plan.push(Learned::Words(Box::new(words)));
    }
    let (least_texts, mut scratch) = (texts.len() / 16, Scratch::new());
    for _ in 0..MAX_FORMS {
        let Some(form) = best_form(&texts, &sample.numbers).filter(|_| texts.len() > least_texts) else {
            break;
        };
        let before = total_len(&texts);
        texts.retain(|text| form.pack(text, &mut scratch).is_none());
        if !standard::FORMS.contains(&form)
            && (before - total_len(&texts)) as f64 * scale > 2.0 * OVERHEAD_BYTES
        {
            plan.push(Learned::Form(Box::new(form)));
        }
    }
    texts.retain(|text| standard::pack(text, &mut scratch).is_none());
    plan.extend(models_for(&texts, scale, models));
    plan
}

fn counted<T: Hash + Eq>(items: impl Iterator<Item = T>) -> HashMap<T, usize> {
    let mut counts = HashMap::with_capacity(items.size_hint().1.unwrap_or(0));
    items.for_each(|item| *counts.entry(item).or_default() += 1);
    counts
}

/// The texts that are short enough to be words.
fn short_words<'t>(texts: &[&'t [u8]]) -> impl Iterator<Item = &'t [u8]> {
    texts.iter().copied().filter(|text| text.len() <= MAX_WORD_BYTES)
}

/// A list of words, if the table has few enough different values for one to pay.
fn words_for(texts: &[&[u8]], numbers: &[i64], scale: f64) -> Option<Words> {
    fn estimate_distinct<T: Hash + Eq>(items: impl Iterator<Item = T>, scale: f64) -> f64 {
        let counts = counted(items);
        let [once, twice] =
            [1, 2].map(|times| counts.values().filter(|&&count| count == times).count() as f64);
        // Values that never recur would stay in the list long after their rows.
        if once >= 32.0 * (twice + 1.0) {
            return f64::INFINITY;
        }
        // Chao's estimate of those not seen, from those seen once and twice.
        counts.len() as f64 + (once * (once - 1.0) / (2.0 * (twice + 1.0))).min(once * (scale - 1.0))
    }
    let texts: Vec<&[u8]> = short_words(texts).collect();
    let (distinct, rows) = (estimate_distinct(texts.iter(), scale), texts.len() as f64 * scale);
    let mean_len = total_len(&texts) as f64 / texts.len().max(1) as f64;
    let cost =
        OVERHEAD_BYTES + distinct * (mean_len + WORD_OVERHEAD_BYTES) + rows * (distinct + 1.0).log2() / 8.0;
    // Any other coding takes at least about this much.
    let otherwise = rows * (mean_len / 3.0).max(mean_len.min(2.0) + 0.25);
    let distinct_numbers = estimate_distinct(numbers.iter(), scale);
    let takes_integers =
        !numbers.is_empty() && numbers.len() < 16 * texts.len() && distinct_numbers <= 2.0 * distinct + 256.0;
    let expected = (distinct + if takes_integers { distinct_numbers } else { 0.0 }) as usize;
    (cost < otherwise && expected <= MAX_WORDS / 2).then(|| Words::new(Some(expected), takes_integers))
}

/// Keeps the texts that are like those that a list of words may leave out: the long ones and, where many were seen
/// only once, those. An estimate can miss most of a long tail, and a model that no row comes to use is dropped.
fn retain_unlisted(texts: &mut Vec<&[u8]>) {
    let counts = counted(short_words(texts));
    let is_rare = |text: &[u8]| text.len() >= MIN_UNLISTED_BYTES && counts.get(text) == Some(&1);
    let has_tail = 16 * texts.iter().filter(|text| is_rare(text)).count() >= texts.len();
    texts.retain(|text| text.len() > MAX_WORD_BYTES || (has_tail && is_rare(text)));
}

/// A list of the few values that make up much of a table whose other values are many.
fn frequent_words(texts: &[&[u8]], numbers: &[i64], scale: f64) -> Option<Words> {
    fn frequent_of<T: Hash + Eq>(
        counts: HashMap<T, usize>,
        least: usize,
    ) -> impl Iterator<Item = (T, usize)> {
        counts.into_iter().filter(move |&(_, count)| count >= least)
    }
    let least = 4.max(texts.len() / 64);
    let mut frequent: Vec<(Vec<u8>, usize)> = frequent_of(counted(short_words(texts)), least)
        .map(|(text, count)| (text.to_vec(), count))
        .chain(
            frequent_of(counted(numbers.iter()), least)
                .map(|(number, count)| (number.to_string().into(), count)),
        )
        .collect();
    frequent.sort_unstable_by(|left, right| (right.1, &left.0).cmp(&(left.1, &right.0)));
    let of_text = || frequent.iter().filter(|(word, _)| parse_canonical(word).is_none());
    let (rows, bytes) =
        of_text().fold((0, 0), |(rows, bytes), (word, count)| (rows + count, bytes + count * word.len()));
    (3 * rows >= texts.len() && bytes as f64 * scale > 4.0 * OVERHEAD_BYTES)
        .then(|| Words::closed(frequent.into_iter().map(|(word, _)| word)))
}

/// Bits for each byte, if each were coded on its own.
fn entropy(texts: &[&[u8]]) -> f64 {
    let (mut counts, texts) = ([0u32; 256], split_after(texts, 8 << 10).0);
    texts.iter().copied().flatten().for_each(|&byte| counts[usize::from(byte)] += 1);
    let shares =
        counts.into_iter().filter(|&count| count > 0).map(|count| f64::from(count) / total_len(texts) as f64);
    shares.map(|share| -share * share.log2()).sum()
}

/// The form that saves the most, of those that take a fair share of the texts.
fn best_form(texts: &[&[u8]], numbers: &[i64]) -> Option<Form> {
    let (tried, mut forms, mut scratch) =
        (&texts[..texts.len().min(TRIED_TEXTS)], Vec::new(), Scratch::new());
    for text in tried.iter().take((tried.len() / 8).clamp(GUESSED_TEXTS / 4, GUESSED_TEXTS)) {
        Form::guess(text, |form| forms.extend((!forms.contains(&form)).then_some(form)));
    }
    let integers = &numbers[..numbers.len() * tried.len() / texts.len().max(1)];
    let saved_bits = |form: &Form| {
        let (mut taken, mut packed_bytes, mut least, mut most) = (Vec::new(), 0, i64::MAX, i64::MIN);
        for &text in tried {
            match form.pack(text, &mut scratch) {
                Some(Packed::Number(number)) => (least, most) = (least.min(number), most.max(number)),
                Some(Packed::Bytes) => packed_bytes += scratch.len(),
                None => continue,
            }
            taken.push(text);
        }
        // Words that happen to lie within an alphabet are better left to symbols.
        let is_prose =
            matches!(form.core, Core::Radix(radix) if entropy(&taken) < radix.alphabet.bits() as f64 - 0.8);
        let width = if least <= most { width_of(most.abs_diff(least)) as usize } else { 0 };
        // Each row that it leaves is an exception, and so is each integer.
        let rows = taken.len() + if form.takes_integers() { integers.len() } else { 0 };
        let saved =
            (8 * total_len(&taken) + 24 * rows).saturating_sub(8 * packed_bytes + width * taken.len());
        (taken.len() > 1 && taken.len() >= tried.len() / 8 && !is_prose)
            .then_some((saved, standard::FORMS.contains(form)))
    };
    let scores: Vec<_> = forms.iter().map(saved_bits).collect();
    forms
        .into_iter()
        .zip(scores)
        .filter(|(_, score)| score.is_some())
        .max_by_key(|(_, score)| *score)
        .map(|(form, _)| form)
}

/// A way to compress, with what it costs.
trait Model: Sized {
    fn coded_len(&self, text: &[u8], scratch: &mut Scratch) -> usize;
    fn own_bytes(&self) -> usize;

    fn ratio(&self, texts: &[&[u8]]) -> f32 {
        let mut scratch = Scratch::new();
        texts.iter().map(|text| self.coded_len(text, &mut scratch)).sum::<usize>() as f32
            / total_len(texts).max(1) as f32
    }
}

impl Model for Symbols {
    fn coded_len(&self, text: &[u8], scratch: &mut Scratch) -> usize {
        scratch.clear();
        self.encode(text, scratch);
        scratch.len().min(text.len() + 2)
    }

    fn own_bytes(&self) -> usize {
        size_of::<Symbols>() + self.heap_bytes()
    }
}

fn compressed_len(text: &[u8], dictionary: Option<&Dictionary>, scratch: &mut Scratch) -> usize {
    let may = dictionary.is_some() || text.len() >= documents::MIN_BYTES_ALONE;
    if may && documents::compress(text, dictionary, scratch) { scratch.len() } else { text.len() }
}

impl Model for Dictionary {
    fn coded_len(&self, text: &[u8], scratch: &mut Scratch) -> usize {
        compressed_len(text, Some(self), scratch)
    }

    fn own_bytes(&self) -> usize {
        self.heap_bytes()
    }
}

/// Having learned nothing.
struct Alone;

impl Model for Alone {
    fn coded_len(&self, text: &[u8], scratch: &mut Scratch) -> usize {
        compressed_len(text, None, scratch)
    }

    fn own_bytes(&self) -> usize {
        0
    }
}

/// The model in use or a new one, whichever makes `total` bytes like those of `test` take less, with what they
/// then take. One that still does as it did is not challenged.
fn better_of<M: Model>(
    in_use: Option<&Arc<Trained<M>>>,
    (test, total): (&[&[u8]], f64),
    is_mature: bool,
    train: impl FnOnce() -> Option<M>,
) -> Option<(Arc<Trained<M>>, f64)> {
    let cost = |model: &M, ratio: f32| total * f64::from(ratio) + model.own_bytes() as f64 + OVERHEAD_BYTES;
    let old = in_use.map(|old| (old, old.model.ratio(test)));
    let holds_up =
        old.is_some_and(|(old, ratio)| is_mature && old.is_mature && (ratio / old.ratio - 1.0).abs() < 0.06);
    let old = old.map(|(old, ratio)| (old.clone(), cost(&old.model, ratio)));
    let new = if holds_up { None } else { train() }.map(|model| {
        let ratio = model.ratio(test);
        let cost = cost(&model, ratio);
        (Arc::new(Trained { model, ratio, is_mature }), cost)
    });
    new.filter(|(_, new)| old.as_ref().is_none_or(|(_, old)| *new < old * WORTH_RECODING)).or(old)
}

/// The texts to train on, of about `bytes`, and others to test on.
fn training_and_test<'a, 't>(texts: &'a [&'t [u8]], bytes: usize, test_bytes: usize) -> [&'a [&'t [u8]]; 2] {
    let (test, rest) = split_after(texts, test_bytes.min(total_len(texts) / 3));
    [split_after(rest, bytes).0, test]
}

fn symbols_for(texts: &[&[u8]], scale: f64, models: &[Learned]) -> Option<(Learned, f64)> {
    let texts: Vec<&[u8]> =
        texts.iter().copied().filter(|text| text.len() <= MAX_SYMBOLS_TEXT_BYTES).collect();
    let total = Some(total_len(&texts) as f64 * scale).filter(|&total| total >= MIN_BYTES_FOR_SYMBOLS)?;
    // A small key gets a short training.
    let bytes = (total as usize / 4).clamp(4 << 10, MAX_SYMBOLS_SAMPLE_BYTES);
    let [training, test] = training_and_test(&texts, bytes, 12 << 10);
    let in_use = models.iter().find_map(|it| if let Learned::Symbols(it) = it { Some(it) } else { None });
    let (symbols, cost) = better_of(in_use, (test, total), bytes == MAX_SYMBOLS_SAMPLE_BYTES, || {
        Some(Symbols::train(training))
    })?;
    let otherwise = total * f64::from(Alone.ratio(test));
    (cost < otherwise * if in_use.is_some() { 1.0 } else { 0.9 })
        .then_some((Learned::Symbols(symbols), cost / total))
}

fn models_for(texts: &[&[u8]], scale: f64, models: &[Learned]) -> Plan {
    const RANDOM_BITS: f64 = 7.7;
    if total_len(texts) as f64 * scale < MIN_BYTES_FOR_SYMBOLS {
        return Plan::new();
    }
    let (long, short): (Vec<&[u8]>, Vec<&[u8]>) =
        texts.iter().partition(|text| text.len() >= documents::MIN_BYTES);
    let [long, short] =
        [long, short].map(|texts| if entropy(&texts) > RANDOM_BITS { Vec::new() } else { texts });
    let total = total_len(&long) as f64 * scale;
    let dictionary = (total >= MIN_BYTES_FOR_DICTIONARY).then(|| {
        let size = (total as usize / 20).min(MAX_DICTIONARY_BYTES);
        let [training, test] = training_and_test(&long, MAX_LONG_BYTES, 100 << 10);
        let in_use =
            models.iter().find_map(|it| if let Learned::Dictionary(it) = it { Some(it) } else { None });
        let (dictionary, cost) = better_of(in_use, (test, total), size == MAX_DICTIONARY_BYTES, || {
            Dictionary::train(training, size)
        })?;
        // Symbols are quicker, and are the rival for texts that zstd alone is too slow for.
        let mostly_medium = total_len(&long) < documents::MIN_BYTES_ALONE * long.len();
        let by_symbols =
            mostly_medium.then(|| symbols_for(&long, scale, models)).flatten().map(|(_, ratio)| ratio * 0.85);
        let rival = by_symbols.unwrap_or_else(|| Alone.ratio(split_after(test, 32 << 10).0).into());
        (cost < total * rival).then_some(Learned::Dictionary(dictionary))
    });
    let dictionary = dictionary.flatten();
    let is_left = |text: &&[u8]| {
        if text.len() < documents::MIN_BYTES {
            !short.is_empty()
        } else {
            dictionary.is_none() && !long.is_empty()
        }
    };
    let left: Vec<&[u8]> = texts.iter().copied().filter(is_left).collect();
    let symbols = symbols_for(&left, scale, models).map(|(symbols, _)| symbols);
    dictionary.into_iter().chain(symbols).collect()
}

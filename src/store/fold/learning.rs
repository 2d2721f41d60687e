//! Finding kinds among the latest names that no kind has taken.

use std::ops::Range;

use foldhash::HashMap;

use super::content::ContentType;
use super::template::Template;
use crate::store::engine::common_prefix_len;
use crate::store::prefixes::{self, SEPARATORS};

/// The sample is looked at as it reaches each power of two between these, and starts afresh after the last.
const FIRST_LOOK: usize = 64;
const LAST_LOOK: usize = 512;
/// A kind needs so many names before the last look, and so many then.
const EARLY_NAMES: usize = 48;
const LATE_NAMES: usize = 12;
/// So many names, and one in so many, do not end alike by chance.
const SUFFIX_NAMES: usize = 6;
const SUFFIX_SHARE: usize = 40;
/// A name offers its endings from so many of its last marks.
const MAX_SUFFIXES: usize = 8;
/// So many kinds whose prefixes differ in one place have an id there, as `room:7:` and `room:8:` do. It takes the second figure
/// if that place has no digit.
const NUMBERED_SIBLINGS: usize = 3;
const NAMED_SIBLINGS: usize = 24;
const MAX_SAMPLED_NAME_BYTES: usize = 512;

#[derive(Default)]
pub struct Strays {
    sample: Vec<(ContentType, Box<[u8]>)>,
    /// Since the sample started, with those that it has lost again.
    added: usize,
}

/// A kind to make, and the sampled names that belong in it.
pub struct Lesson {
    pub template: Template,
    pub content_type: ContentType,
    pub names: Vec<Box<[u8]>>,
}

impl Strays {
    /// Tells whether it is time to [`Strays::learn`].
    pub fn add(&mut self, name: &[u8], content_type: ContentType) -> bool {
        if name.len() > MAX_SAMPLED_NAME_BYTES {
            return false;
        }
        self.sample.push((content_type, name.into()));
        self.added += 1;
        self.added >= FIRST_LOOK && self.added.is_power_of_two()
    }

    /// `known` are the types and templates of the kinds that there are.
    pub fn learn(&mut self, known: &[(ContentType, &Template)]) -> Vec<Lesson> {
        // A key that is in use may have been folded several times.
        self.sample.sort_unstable();
        self.sample.dedup();
        let (is_last, mut lessons) = (self.added >= LAST_LOOK, Vec::new());
        for of_type in self.sample.chunk_by(|left, right| left.0 == right.0) {
            let names = of_type.iter().map(|(_, name)| &**name).collect();
            let known = known.iter().filter(|(content_type, _)| *content_type == of_type[0].0);
            for ((prefix, suffix), mut names) in
                by_affixes(names, &known.map(|&(_, it)| it).collect::<Vec<_>>())
            {
                if names.len() >= if is_last { LATE_NAMES } else { EARLY_NAMES } {
                    names.sort_unstable();
                    let template = Template::fitting(prefix, suffix, &names);
                    let names = names.into_iter().map(Box::from).collect();
                    lessons.push(Lesson { template, content_type: of_type[0].0, names });
                }
            }
        }
        lessons.sort_by(|left, right| {
            right.names.len().cmp(&left.names.len()).then(left.names.cmp(&right.names))
        });
        self.sample
            .retain(|(_, name)| lessons.iter().all(|lesson| lesson.names.binary_search(name).is_err()));
        if is_last || self.sample.is_empty() {
            *self = Strays::default();
        }
        lessons
    }
}

type Affixes<'n> = (&'n [u8], &'n [u8]);

fn by_affixes<'n>(names: Vec<&'n [u8]>, known: &[&Template]) -> HashMap<Affixes<'n>, Vec<&'n [u8]>> {
    let mut kinds = HashMap::<_, Vec<_>>::default();
    for (prefix, names) in prefixes::groups(names) {
        let (prefix, mut counts) =
            (before_varying_part(before_binary_id(prefix), known), HashMap::<_, usize>::default());
        let endings = |name: &'n [u8]| endings(&name[prefix.len()..]);
        names
            .iter()
            .flat_map(|name| endings(name))
            .for_each(|ending| *counts.entry(ending).or_default() += 1);
        let enough = SUFFIX_NAMES.max(names.len() / SUFFIX_SHARE);
        for name in names {
            let suffix = endings(name).filter(|ending| counts[ending] >= enough).last().unwrap_or_default();
            kinds.entry((prefix, suffix)).or_default().push(name);
        }
    }
    kinds
}

/// Binary ids that count up share their first bytes for a while. A shard stores those once in any case.
fn before_binary_id(prefix: &[u8]) -> &[u8] {
    const TAG_BYTES: usize = 2;
    let text_len = prefix.iter().position(u8::is_ascii_control).unwrap_or(prefix.len());
    &prefix[..text_len.max(TAG_BYTES).min(prefix.len())]
}

/// Where two prefixes differ, if that is between the same two separators.
fn differing_part(prefix: &[u8], other: &[u8]) -> Option<Range<usize>> {
    let is_separator = |byte: &u8| SEPARATORS.contains(byte);
    let start =
        prefix[..common_prefix_len(prefix, other)].iter().rposition(is_separator).map_or(0, |at| at + 1);
    let end = |text: &[u8]| text[start..].iter().position(is_separator).map_or(text.len(), |len| start + len);
    (prefix != other && prefix[end(prefix)..] == other[end(other)..]).then(|| start..end(prefix))
}

/// Keys that are written one owner after another would otherwise use up the kinds.
fn before_varying_part<'n>(prefix: &'n [u8], known: &[&Template]) -> &'n [u8] {
    let parts: Vec<_> =
        known.iter().filter_map(|template| differing_part(prefix, template.prefix())).collect();
    let varies = |part: &&Range<usize>| {
        let is_numbered = prefix[(*part).clone()].iter().any(u8::is_ascii_digit);
        parts.iter().filter(|other| other == part).count()
            >= if is_numbered { NUMBERED_SIBLINGS } else { NAMED_SIBLINGS }
    };
    &prefix[..parts.iter().filter(varies).map(|part| part.start).min().unwrap_or(prefix.len())]
}

/// From the shortest on. Each starts at a mark, unless that is likelier part of the id: one before a number, or a zero among
/// binary digits.
fn endings(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let is_ending = |&ending: &&[u8]| {
        let word = ending[1..].split(|byte| !byte.is_ascii_alphanumeric()).next().unwrap_or_default();
        let is_of_id = if word.is_empty() { ending[0] == 0 } else { word.iter().all(u8::is_ascii_digit) };
        !ending[0].is_ascii_alphanumeric() && !is_of_id
    };
    (1..text.len()).rev().map(|start| &text[start..]).filter(is_ending).take(MAX_SUFFIXES)
}

//! Where the ids in a sample of key names begin.
//!
//! Names are cut into segments, each ending in a punctuation mark. A segment that many keys share, and that
//! has few rivals in its place, names a kind of key: `k8s:`, then `pod:`. Where they vary, the id begins.

use std::collections::BTreeMap;

/// So many keys do not share a segment by chance.
const MANY_KEYS: usize = 32;
/// More segments than this that differ only in their numbers, as `zone1:` and `zone2:` do, are ids.
const MAX_VARIANTS: usize = 8;
/// More names than this in one place are ids too, such as users' names; or than the second figure, if most
/// keys have an id there.
const MAX_NAMES: usize = 32;
const MAX_NAMES_AMONG_IDS: usize = 8;
/// One key in so many makes a name in any company.
const LARGE_SHARE: usize = 16;
const MAX_SEGMENTS: usize = 32;
/// After a number, other marks continue it, as in a date or an address.
pub const SEPARATORS: &[u8] = b":/|#";

type Keys<'k> = Vec<&'k [u8]>;
/// Keys by the prefix that comes before their ids.
type Groups<'k> = BTreeMap<&'k [u8], Keys<'k>>;

/// Keys that have an id from the start get the empty prefix. The order within a group is arbitrary.
pub fn groups<'k>(keys: Keys<'k>) -> Groups<'k> {
    let mut groups = Groups::new();
    descend(keys, Descent { offset: 0, prefix_len: 0, depth: 0 }, &mut groups);
    let unmarked = groups.remove(&b""[..]).unwrap_or_default();
    let unmarked = take_shared_starts(take_numbered(unmarked, &mut groups), &mut groups);
    // What is left is ids, and keys that are one of a kind.
    let is_few = unmarked.len() < MANY_KEYS;
    for key in unmarked {
        let start = segment(key).unwrap_or(key);
        groups
            .entry(if !has_digit(start) {
                start
            } else if is_few {
                key
            } else {
                b""
            })
            .or_default()
            .push(key);
    }
    groups
}

/// Bytes outside ASCII are letters here, and so are control bytes, which binary ids are full of.
fn is_mark(byte: &u8) -> bool {
    byte.is_ascii_punctuation() || *byte == b' '
}

fn has_digit(text: &[u8]) -> bool {
    text.iter().any(u8::is_ascii_digit)
}

fn segment(text: &[u8]) -> Option<&[u8]> {
    Some(&text[..=text.iter().position(is_mark)?])
}

fn without_number(text: &[u8]) -> &[u8] {
    &text[..text.iter().rposition(|byte| !byte.is_ascii_digit()).map_or(0, |last| last + 1)]
}

/// The keys by a part of each, and those that have no such part.
fn sorted_by<'k>(keys: Keys<'k>, part: impl Fn(&'k [u8]) -> Option<&'k [u8]>) -> (Groups<'k>, Keys<'k>) {
    let (mut groups, mut rest) = (Groups::new(), Vec::new());
    keys.into_iter()
        .for_each(|key| part(key).map_or(&mut rest, |part| groups.entry(part).or_default()).push(key));
    (groups, rest)
}

/// Moves to `rest` the keys of each candidate that is not worth keeping.
fn weed<'k>(candidates: &mut Groups<'k>, rest: &mut Keys<'k>, keep: impl Fn(&[u8], usize) -> bool) {
    rest.extend(candidates.extract_if(.., |part, keys| !keep(part, keys.len())).flat_map(|(_, keys)| keys));
}

#[derive(Clone, Copy)]
struct Descent {
    /// How many bytes the keys share.
    offset: usize,
    /// How many of those surely are no part of an id.
    prefix_len: usize,
    depth: usize,
}

impl Descent {
    fn after(self, name: &[u8]) -> Descent {
        let (offset, depth) = (self.offset + name.len(), self.depth + 1);
        let may_start_id = match name {
            [b'{' | b'[' | b'('] => self.offset > 0,
            [word @ .., mark] => {
                word.first().is_some_and(u8::is_ascii_digit)
                    && word.iter().all(u8::is_ascii_hexdigit)
                    && !SEPARATORS.contains(mark)
            }
            [] => false,
        };
        Descent { offset, depth, prefix_len: if may_start_id { self.prefix_len } else { offset } }
    }
}

fn descend<'k>(keys: Keys<'k>, place: Descent, groups: &mut Groups<'k>) {
    let (total, is_start) = (keys.len(), place.offset == 0);
    let (mut names, mut ids) =
        sorted_by(keys, |key| segment(&key[place.offset..]).filter(|_| place.depth < MAX_SEGMENTS));
    let shape = |name: &[u8]| name.iter().copied().filter(|byte| !byte.is_ascii_digit()).collect::<Vec<_>>();
    let mut variants = BTreeMap::<_, usize>::new();
    names
        .keys()
        .filter(|name| has_digit(name))
        .for_each(|name| *variants.entry(shape(name)).or_default() += 1);
    let enough = names.len().clamp(2, MANY_KEYS);
    weed(&mut names, &mut ids, |name, keys| match has_digit(name).then(|| variants[&shape(name)]) {
        None if is_start => keys >= 2,
        None | Some(1) => keys >= enough,
        // A leading number has no shorter prefix to fall back on.
        Some(variants) => {
            keys >= MANY_KEYS && (variants <= MAX_VARIANTS || (is_start && shape(name).len() == 1))
        }
    });
    if !is_start {
        let is_among_ids = 2 * ids.len() > total;
        let is_crowded = names.len() > if is_among_ids { MAX_NAMES_AMONG_IDS } else { MAX_NAMES };
        // Random ids with marks in their alphabet share a mark, or a letter and a mark, by chance.
        weed(&mut names, &mut ids, |name, keys| {
            keys * LARGE_SHARE >= total || !(is_crowded || (is_among_ids && name.len() <= 2))
        });
    }
    if let Some(key) = ids.first() {
        groups.entry(&key[..place.prefix_len]).or_default().extend(ids);
    }
    names.into_iter().for_each(|(name, keys)| descend(keys, place.after(name), groups));
}

/// Groups keys such as `photo7` and `shard12:x`, and returns the others.
fn take_numbered<'k>(keys: Keys<'k>, groups: &mut Groups<'k>) -> Keys<'k> {
    let (mut leads, mut rest) = sorted_by(keys, |key| {
        let word = key.split(is_mark).next()?;
        Some(without_number(word)).filter(|lead| !lead.is_empty() && lead.len() < word.len())
    });
    let is_hex = |lead: &[u8]| lead.iter().all(u8::is_ascii_hexdigit);
    let has_hex_ids = leads.keys().filter(|lead| is_hex(lead)).count() > MAX_NAMES;
    let enough = leads.len().clamp(2, MANY_KEYS);
    weed(&mut leads, &mut rest, |lead, keys| keys >= enough && !(has_hex_ids && is_hex(lead)));
    leads.into_iter().for_each(|(lead, keys)| groups.entry(lead).or_default().extend(keys));
    rest
}

/// Groups keys in which a token follows a word with nothing between, and returns the others.
fn take_shared_starts<'k>(keys: Keys<'k>, groups: &mut Groups<'k>) -> Keys<'k> {
    let total = keys.len();
    let (mut starts, mut rest) =
        sorted_by(keys, |key| key.get(..2).filter(|start| !start[0].is_ascii_digit()));
    weed(&mut starts, &mut rest, |_, keys| keys >= MANY_KEYS && keys * LARGE_SHARE >= total);
    for mut keys in starts.into_values() {
        // A few start alike by chance. In order, they are at the ends.
        keys.sort_unstable();
        let margin = keys.len() / LARGE_SHARE;
        let (first, last) = (keys[margin], keys[keys.len() - 1 - margin]);
        let prefix = without_number(
            &first[..first.iter().zip(last).take_while(|(left, right)| left == right).count()],
        );
        rest.extend(keys.extract_if(.., |key| !key.starts_with(prefix)));
        groups.entry(prefix).or_default().extend(keys);
    }
    rest
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    /// In a template, `#` counts up, `%` is a random token, `&` a random name, `~` 32 hex digits, and `^` 0 to 39.
    fn prefixes(templates: &[&str]) -> Vec<String> {
        let mut rng = Rng::with_seed(7);
        let mut fill = |template: &str, n: u64| {
            let token: String =
                (0..22).map(|_| if rng.u8(..32) == 0 { '-' } else { rng.alphanumeric() }).collect();
            let name: String = (0..6).map(|_| rng.lowercase()).collect();
            let key = template.replace('#', &n.to_string()).replace('%', &token).replace('&', &name);
            key.replace('~', &format!("{:032x}", rng.u128(..))).replace('^', &(n % 40).to_string())
        };
        let mut keys: Vec<_> = templates
            .iter()
            .flat_map(|it| (1000..6000).map(move |n| (it, n)))
            .map(|(it, n)| fill(it, n))
            .collect();
        keys.sort();
        keys.dedup();
        let groups = super::groups(keys.iter().map(String::as_bytes).collect());
        assert_eq!(groups.values().map(Vec::len).sum::<usize>(), keys.len());
        groups.into_keys().map(|prefix| String::from_utf8_lossy(prefix).into()).collect()
    }

    #[test]
    fn prefixes_end_where_ids_begin() {
        for marked in [
            "photo:*110100#",
            "user:*#:name",
            "v2:photo:*#",
            "photo*#",
            "photo_*#_large",
            "s:*~",
            "s:*%",
            "email:*&@example.com",
            "user:*&#",
            "*#",
            "*~",
            "leaderboard*",
            "*",
            "k8s:pod:*#",
            "b2b:order:*%",
            "zone[4]:*#",
            "zone[*^]:#",
            "k8s*#",
            "2fa:*&",
            "tenant:42:*#",
            "tenant:*^:item:#",
            "shard*^:#",
            "ip:*10.0.^.#",
            "log:*2026-01-^:#",
            "order:*{#}:lines",
            "{app}:*#",
            "session*~",
            "用户*#",
            "фото:*&",
            "a b *#",
        ] {
            let (prefix, id) = marked.split_once('*').unwrap();
            assert_eq!(prefixes(&[&format!("{prefix}{id}")]), [prefix], "{marked}");
        }
    }

    #[test]
    fn kinds_that_start_alike_are_told_apart() {
        let templates = [
            "~",
            "dead~",
            "item#",
            "item:#",
            "item:old:%",
            "item_#",
            "items",
            "k3s:pod:#",
            "k8s:job:~",
            "k8s:pod:#",
        ];
        assert_eq!(
            prefixes(&templates),
            templates.map(|template| template.trim_end_matches(['#', '%', '~']))
        );
    }
}

//! The list in `shardpack.adopt`.

use std::sync::{PoisonError, RwLock, RwLockReadGuard};

use crate::host::api::Arg;
use crate::store::engine::common_prefix_len;
use crate::store::glob;

/// Every command on a collection may be matched against them all.
const MAX_PATTERNS: usize = 256;
const MAX_PATTERN_BYTES: usize = 256;

struct Pattern {
    text: String,
    /// The length of its start that stands for itself.
    literal_len: usize,
}

static LIST: RwLock<Vec<Pattern>> = RwLock::new(Vec::new());

fn list() -> RwLockReadGuard<'static, Vec<Pattern>> {
    LIST.read().unwrap_or_else(PoisonError::into_inner)
}

impl Pattern {
    /// The server's own matching takes anything, and so would hide a slip.
    fn parse(text: &str) -> Result<Pattern, String> {
        if text.len() > MAX_PATTERN_BYTES {
            return Err(format!("a pattern is longer than {MAX_PATTERN_BYTES} bytes"));
        }
        let (mut bytes, mut is_in_class) = (text.bytes(), false);
        while let Some(byte) = bytes.next() {
            match byte {
                b'\\' if bytes.next().is_none() => {
                    return Err(format!("the pattern {text} ends in a backslash"));
                }
                b'[' | b']' => is_in_class = byte == b'[',
                _ => {}
            }
        }
        if is_in_class {
            return Err(format!("the pattern {text} has a [ without a ]"));
        }
        Ok(Pattern { text: text.into(), literal_len: text.find(['*', '?', '[', '\\']).unwrap_or(text.len()) })
    }

    #[inline]
    fn parts(&self) -> (&[u8], &[u8]) {
        self.text.as_bytes().split_at(self.literal_len)
    }

    #[inline]
    fn matches(&self, name: &[u8]) -> bool {
        let (literal, rest) = self.parts();
        // Most names differ at once, and a loop finds that sooner than a call to memcmp.
        common_prefix_len(name, literal) == literal.len()
            && match rest {
                b"*" => true,
                b"" => name.len() == literal.len(),
                _ => glob::matches(rest, &name[literal.len()..]),
            }
    }
}

/// Takes a new list, or keeps the old one and tells why.
pub fn replace(text: &[u8]) -> Result<(), String> {
    let printable = str::from_utf8(text).ok().filter(|text| !text.contains(char::is_control));
    let text =
        printable.ok_or("patterns must be printable text, with spaces between them; ? matches any byte")?;
    let words = || text.split(' ').filter(|word| !word.is_empty());
    if words().count() > MAX_PATTERNS {
        return Err(format!("there are more than {MAX_PATTERNS} patterns"));
    }
    let patterns = words().map(Pattern::parse).collect::<Result<_, _>>()?;
    *LIST.write().unwrap_or_else(PoisonError::into_inner) = patterns;
    Ok(())
}

/// With a space between each two.
pub fn listed() -> String {
    // A crash report may ask while the lock is held.
    LIST.try_read()
        .map_or(String::new(), |list| list.iter().map(|it| &*it.text).collect::<Vec<_>>().join(" "))
}

#[inline]
pub fn matches(name: Arg) -> bool {
    let name = name.bytes();
    list().iter().any(|pattern| pattern.matches(name))
}

/// Whether a name that starts like this might match.
pub fn may_match_after(start: &[u8]) -> bool {
    list()
        .iter()
        .map(Pattern::parts)
        .any(|(literal, _)| literal.starts_with(start) || start.starts_with(literal))
}

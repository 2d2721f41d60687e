//! The list in `shardpack.adopt` or `shardpack.fold`.

use crate::store::glob;

/// Every command on a collection may be matched against them all.
const MAX_PATTERNS: usize = 256;
const MAX_PATTERN_BYTES: usize = 256;

struct Pattern {
    text: String,
    /// The length of its start that stands for itself.
    literal_len: usize,
}

pub struct Patterns {
    list: Vec<Pattern>,
    has_lone_star: bool,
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

    fn parts(&self) -> (&[u8], &[u8]) {
        self.text.as_bytes().split_at(self.literal_len)
    }

    fn matches(&self, name: &[u8]) -> bool {
        let (literal, rest) = self.parts();
        // Most names differ at once, and a loop finds that sooner than a call to memcmp.
        name.len() >= literal.len()
            && literal.iter().zip(name).all(|(wanted, byte)| wanted == byte)
            && match rest {
                b"*" => true,
                b"" => name.len() == literal.len(),
                _ => glob::matches(rest, &name[literal.len()..]),
            }
    }
}

impl Patterns {
    pub const NONE: Patterns = Patterns { list: Vec::new(), has_lone_star: false };

    pub fn parse(text: &[u8]) -> Result<Patterns, String> {
        let printable = str::from_utf8(text).ok().filter(|text| !text.contains(char::is_control));
        let text = printable
            .ok_or("patterns must be printable text, with spaces between them; ? matches any byte")?;
        let words = || text.split(' ').filter(|word| !word.is_empty());
        if words().count() > MAX_PATTERNS {
            return Err(format!("there are more than {MAX_PATTERNS} patterns"));
        }
        let list = words().map(Pattern::parse).collect::<Result<_, _>>()?;
        Ok(Patterns { list, has_lone_star: words().any(|word| word == "*") })
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub fn match_everything(&self) -> bool {
        self.has_lone_star
    }

    /// With a space between each two.
    pub fn listed(&self) -> String {
        self.list.iter().map(|pattern| &*pattern.text).collect::<Vec<_>>().join(" ")
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.has_lone_star || self.list.iter().any(|pattern| pattern.matches(name))
    }

    /// Whether a name that starts like this might match.
    pub fn may_match_after(&self, start: &[u8]) -> bool {
        self.list
            .iter()
            .map(Pattern::parts)
            .any(|(literal, _)| literal.starts_with(start) || start.starts_with(literal))
    }
}

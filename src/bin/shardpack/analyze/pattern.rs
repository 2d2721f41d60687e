//! The prefix that a key shares with others of its kind.

const SEPARATORS: &[u8] = b":/|#";

/// How many of a segment's bytes come before its id, if it has one.
fn id_start(segment: &[u8], is_last: bool) -> Option<usize> {
    let digits = segment.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    let word = &segment[..segment.len() - digits];
    let is_token =
        segment.len() >= 16 && segment.iter().all(|byte| byte.is_ascii_hexdigit() || *byte == b'-');
    if is_token || (digits > 0 && word.is_empty()) {
        Some(0)
    } else if word.iter().any(u8::is_ascii_digit) {
        // As in `photo_7_large`, or a random token.
        let start = word.iter().position(u8::is_ascii_digit)?;
        Some(word[..start].iter().rposition(|byte| b"_{".contains(byte)).map_or(0, |at| at + 1))
    } else {
        // `photo7`, but not `v2` or `s3` on the way to an id.
        let is_word =
            word.iter().all(u8::is_ascii_lowercase) || word.last().is_some_and(u8::is_ascii_punctuation);
        (digits > 0 && is_word && (is_last || digits >= 3)).then_some(word.len())
    }
}

/// Up to the first part that looks like an id, or else to the last separator, or else the whole key.
pub fn prefix_of(key: &[u8]) -> &[u8] {
    let mut start = 0;
    for segment in key.split(|byte| SEPARATORS.contains(byte)) {
        let is_last = start + segment.len() == key.len();
        match id_start(segment, is_last) {
            // After a separator, as in `user:john85`, the letters are part of the id.
            Some(word) => return &key[..if start > 0 { start } else { word }],
            None if is_last && start > 0 => return &key[..start],
            None => start += segment.len() + 1,
        }
    }
    key
}

#[cfg(test)]
mod tests {
    #[test]
    fn prefixes_end_where_ids_begin() {
        for marked in [
            "photo:*1101000060",
            "user:*12:name",
            "v2:photo:*7",
            "photo*7",
            "photo_*7_large",
            "s:*abcdefab-e89b-12d3-a456-426614174000",
            "email:*bob@example.com",
            "user:*john85",
            "*12345",
            "leaderboard*",
            "*",
        ] {
            let (prefix, id) = marked.split_once('*').unwrap();
            assert_eq!(super::prefix_of(format!("{prefix}{id}").as_bytes()), prefix.as_bytes(), "{marked}");
        }
    }
}

//! The patterns of `MATCH`: `*`, `?`, `[a-z]`, `[^a]` and `\` to escape, as the server reads them.

/// Only the latest `*` is ever retried, so the time is at most pattern × text.
pub fn matches(pattern: &[u8], text: &[u8]) -> bool {
    if text.is_empty() {
        return matches!(pattern, b"" | b"*");
    }
    let (mut pattern_at, mut text_at) = (0, 0);
    let mut retry = None;
    while text_at < text.len() {
        if pattern.get(pattern_at) == Some(&b'*') {
            pattern_at += 1;
            retry = Some((pattern_at, text_at));
        } else if let Some(len) = match_one(&pattern[pattern_at..], text[text_at]) {
            pattern_at += len;
            text_at += 1;
        } else if let Some((after_star, start)) = &mut retry {
            *start += 1;
            (pattern_at, text_at) = (*after_star, *start);
        } else {
            return false;
        }
    }
    pattern[pattern_at..].iter().all(|&byte| byte == b'*')
}

/// The length of the pattern's first element, if it matches `byte`.
fn match_one(pattern: &[u8], byte: u8) -> Option<usize> {
    match pattern {
        [] => None,
        [b'?', ..] => Some(1),
        [b'\\', escaped, ..] => (*escaped == byte).then_some(2),
        [b'[', class @ ..] => {
            let negated = class.first() == Some(&b'^');
            let (mut rest, mut found) = (&class[usize::from(negated)..], false);
            loop {
                let (low, high, len) = match rest {
                    [] | [b']', ..] => break,
                    [b'\\', escaped, ..] => (escaped, escaped, 2),
                    [low, b'-', high, ..] => (low.min(high), low.max(high), 3),
                    [single, ..] => (single, single, 1),
                };
                found |= (*low..=*high).contains(&byte);
                rest = &rest[len..];
            }
            (found != negated).then_some(pattern.len() - rest.len().saturating_sub(1))
        }
        [literal, ..] => (*literal == byte).then_some(1),
    }
}

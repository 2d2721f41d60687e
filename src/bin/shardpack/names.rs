//! Names as text. A key's name may be any bytes, and must survive a terminal, a shell and an argument list.

/// A key name, prefix or pattern.
pub type Name = Box<[u8]>;

/// Printable ASCII as it is, and the rest as `\xNN`.
pub fn escaped(name: &[u8]) -> String {
    name.escape_ascii().to_string()
}

/// The inverse of [`escaped`]; nothing if a backslash starts no escape.
pub fn unescaped(mut text: &[u8]) -> Option<Name> {
    let mut name = Vec::new();
    while let Some(&byte) = text.split_off_first() {
        let mut next = || text.split_off_first().copied();
        name.push(match byte {
            b'\\' => match next()? {
                b'x' => {
                    let mut digit = || char::from(next()?).to_digit(16);
                    (16 * digit()? + digit()?) as u8
                }
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                quoted @ (b'\\' | b'\'' | b'"') => quoted,
                _ => return None,
            },
            _ => byte,
        });
    }
    Some(name.into())
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_byte_comes_back_and_broken_escapes_are_refused() {
        let name: Vec<u8> = (0..=255).collect();
        assert_eq!(super::unescaped(super::escaped(&name).as_bytes()).as_deref(), Some(&name[..]));
        for broken in [r"a\", r"\x4", r"\x+4", r"\xg0", r"\0"] {
            assert_eq!(super::unescaped(broken.as_bytes()), None, "{broken}");
        }
    }
}

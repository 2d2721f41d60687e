//! Replies with their exact RESP types, so that a comparison tells a set from an array.

use std::fmt;
use std::io::{self, BufRead};

/// A RESP2 or RESP3 value. Accessors panic on a value of another type.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reply {
    Simple(String),
    Error(String),
    Int(i64),
    Bulk(Vec<u8>),
    Array(Vec<Reply>),
    /// RESP2's `$-1`.
    NilBulk,
    /// RESP2's `*-1`.
    NilArray,
    /// RESP3's `_`.
    Null,
    Bool(bool),
    /// Kept as sent, so that differences in formatting show.
    Double(String),
    BigNumber(String),
    /// Without its `txt:` prefix.
    Verbatim(Vec<u8>),
    Map(Vec<(Reply, Reply)>),
    Set(Vec<Reply>),
    Push(Vec<Reply>),
}

impl Reply {
    pub fn ok() -> Reply {
        Reply::Simple("OK".into())
    }

    pub fn bulk(bytes: impl AsRef<[u8]>) -> Reply {
        Reply::Bulk(bytes.as_ref().to_vec())
    }

    #[track_caller]
    pub fn int(&self) -> i64 {
        match self {
            Reply::Int(n) => *n,
            other => panic!("expected an integer, got {other:?}"),
        }
    }

    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Reply::Bulk(bytes) | Reply::Verbatim(bytes) => bytes,
            Reply::Simple(text) | Reply::Double(text) | Reply::BigNumber(text) => text.as_bytes(),
            other => panic!("expected a string, got {other:?}"),
        }
    }

    #[track_caller]
    pub fn text(&self) -> &str {
        std::str::from_utf8(self.bytes()).expect("a UTF-8 reply")
    }

    /// The items of an array, set or push.
    #[track_caller]
    pub fn array(&self) -> &[Reply] {
        match self {
            Reply::Array(items) | Reply::Set(items) | Reply::Push(items) => items,
            other => panic!("expected an array, got {other:?}"),
        }
    }

    /// The entries of a map, or of the flat array that stands for one in RESP2.
    #[track_caller]
    pub fn pairs(&self) -> Vec<(&Reply, &Reply)> {
        if let Reply::Map(entries) = self {
            return entries.iter().map(|(key, value)| (key, value)).collect();
        }
        let (pairs, rest) = self.array().as_chunks::<2>();
        assert!(rest.is_empty(), "expected pairs, got {self:?}");
        pairs.iter().map(|[key, value]| (key, value)).collect()
    }

    /// The value under `name` in a map.
    #[track_caller]
    pub fn get(&self, name: &str) -> Option<&Reply> {
        self.pairs().into_iter().find(|(key, _)| key.bytes() == name.as_bytes()).map(|(_, value)| value)
    }

    pub fn error(&self) -> Option<&str> {
        match self {
            Reply::Error(message) => Some(message),
            _ => None,
        }
    }

    /// Panics unless this is an error that starts with `prefix`.
    #[track_caller]
    pub fn assert_error(&self, prefix: &str) {
        assert!(
            self.error().is_some_and(|error| error.starts_with(prefix)),
            "expected -{prefix}, got {self:?}"
        );
    }

    pub fn is_nil(&self) -> bool {
        matches!(self, Reply::NilBulk | Reply::NilArray | Reply::Null)
    }

    /// The value on one line: `:1` for an integer, `-ERR …`, `nil`, `[a b]`, and bare text for the rest.
    pub fn outline(&self) -> String {
        let list = |items: Vec<String>| format!("[{}]", items.join(" "));
        match self {
            Reply::Error(message) => format!("-{message}"),
            Reply::Int(number) => format!(":{number}"),
            Reply::Bool(flag) => format!("#{flag}"),
            Reply::NilBulk | Reply::NilArray | Reply::Null => "nil".into(),
            Reply::Array(items) | Reply::Set(items) | Reply::Push(items) => {
                list(items.iter().map(Reply::outline).collect())
            }
            Reply::Map(entries) => {
                list(entries.iter().flat_map(|(key, value)| [key.outline(), value.outline()]).collect())
            }
            text => text.bytes().escape_ascii().to_string(),
        }
    }

    /// Parses one value.
    pub fn read(input: &mut impl BufRead) -> io::Result<Reply> {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line)?;
        let [kind, body @ .., b'\r', b'\n'] = line.as_slice() else {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the server closed the connection"));
        };
        let body = String::from_utf8_lossy(body);
        let length = || body.parse::<usize>().map_err(io::Error::other);
        Ok(match kind {
            b'+' => Reply::Simple(body.into()),
            b'-' => Reply::Error(body.into()),
            b':' => Reply::Int(body.parse().map_err(io::Error::other)?),
            b'$' if body == "-1" => Reply::NilBulk,
            b'*' if body == "-1" => Reply::NilArray,
            b'_' => Reply::Null,
            b'#' => Reply::Bool(body == "t"),
            b',' => Reply::Double(body.into()),
            b'(' => Reply::BigNumber(body.into()),
            b'$' => Reply::Bulk(read_blob(input, length()?)?),
            b'=' => Reply::Verbatim(read_blob(input, length()?)?.split_off("txt:".len())),
            b'*' => Reply::Array(read_items(input, length()?)?),
            b'~' => Reply::Set(read_items(input, length()?)?),
            b'>' => Reply::Push(read_items(input, length()?)?),
            b'%' => Reply::Map(
                (0..length()?)
                    .map(|_| Ok((Reply::read(input)?, Reply::read(input)?)))
                    .collect::<io::Result<_>>()?,
            ),
            _ => return Err(io::Error::other(format!("not RESP: {}", line.escape_ascii()))),
        })
    }
}

fn read_blob(input: &mut impl BufRead, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length + 2];
    input.read_exact(&mut bytes)?;
    bytes.truncate(length);
    Ok(bytes)
}

fn read_items(input: &mut impl BufRead, count: usize) -> io::Result<Vec<Reply>> {
    (0..count).map(|_| Reply::read(input)).collect()
}

/// Abridged, so that a failed comparison of large replies stays readable.
impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        const SHOWN_BYTES: usize = 120;
        const SHOWN_ITEMS: usize = 24;
        fn list(f: &mut fmt::Formatter, kind: &str, items: &[impl fmt::Debug]) -> fmt::Result {
            write!(f, "{kind}({}){:?}", items.len(), &items[..items.len().min(SHOWN_ITEMS)])
        }
        match self {
            Reply::Simple(text) => write!(f, "+{text}"),
            Reply::Error(text) => write!(f, "-{text}"),
            Reply::Int(n) => write!(f, ":{n}"),
            Reply::Bulk(bytes) if bytes.len() > SHOWN_BYTES => {
                write!(f, "\"{}\"... ({} bytes)", bytes[..SHOWN_BYTES].escape_ascii(), bytes.len())
            }
            Reply::Bulk(bytes) => write!(f, "\"{}\"", bytes.escape_ascii()),
            Reply::Verbatim(bytes) => write!(f, "=\"{}\"", bytes.escape_ascii()),
            Reply::NilBulk => f.write_str("$-1"),
            Reply::NilArray => f.write_str("*-1"),
            Reply::Null => f.write_str("null"),
            Reply::Bool(value) => write!(f, "#{value}"),
            Reply::Double(text) => write!(f, "double({text})"),
            Reply::BigNumber(text) => write!(f, "big({text})"),
            Reply::Array(items) => list(f, "array", items),
            Reply::Set(items) => list(f, "set", items),
            Reply::Push(items) => list(f, "push", items),
            Reply::Map(entries) => list(f, "map", entries),
        }
    }
}

//! Commands on their way out, and the parts of their replies.

use redis::{Cmd, ToRedisArgs, Value};

use crate::Result;

const SLOTS: u16 = 16_384;

pub struct Request {
    pub command: Cmd,
    /// The cluster slot of its key.
    pub slot: u16,
}

impl Request {
    /// `name key`; the name may be several words.
    pub fn new(name: &str, key: &[u8]) -> Request {
        let mut request = Request::plain(name).arg(key);
        request.slot = slot_of(key);
        request
    }

    /// A command without a key, from its words.
    pub fn plain(words: &str) -> Request {
        let mut command = Cmd::new();
        words.split(' ').for_each(|word| _ = command.arg(word));
        Request { command, slot: 0 }
    }

    /// A script on keys of one slot.
    pub fn script(source: &str, keys: &[&[u8]]) -> Request {
        Request { slot: slot_of(keys[0]), ..Request::plain("EVAL").arg(source).arg(keys.len()).args(keys) }
    }

    pub fn arg(mut self, argument: impl ToRedisArgs) -> Request {
        self.command.arg(argument);
        self
    }

    pub fn args(self, arguments: impl IntoIterator<Item: AsRef<[u8]>>) -> Request {
        arguments.into_iter().fold(self, |request, argument| request.arg(argument.as_ref()))
    }
}

pub fn slot_of(key: &[u8]) -> u16 {
    let after_brace = key.iter().position(|byte| *byte == b'{').map(|at| &key[at + 1..]);
    let tag = after_brace.and_then(|rest| Some(&rest[..rest.iter().position(|byte| *byte == b'}')?]));
    let shift = |crc: u16, _| (crc << 1) ^ ((crc >> 15) * 0x1021);
    let hashed = tag.filter(|tag| !tag.is_empty()).unwrap_or(key);
    hashed.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u16::from(byte) << 8, shift)) % SLOTS
}

/// Each accessor fails on an error reply, and on a reply of another shape.
pub trait Reply: Sized {
    fn error_code(&self) -> Option<&str>;
    fn checked(self) -> Result<Self>;
    fn integer(self) -> Result<i64>;
    fn items(self) -> Result<Vec<Self>>;
    fn optional_bytes(self) -> Result<Option<Vec<u8>>>;

    fn bytes(self) -> Result<Vec<u8>> {
        Ok(self.optional_bytes()?.unwrap_or_default())
    }

    fn text(self) -> Result<String> {
        Ok(String::from_utf8_lossy(&self.bytes()?).into())
    }

    /// Of `PEXPIRETIME` and its kin.
    fn deadline(self) -> Result<Option<u64>> {
        Ok(u64::try_from(self.integer()?).ok())
    }
}

const UNEXPECTED: &str = "the server's reply has an unexpected shape";

impl Reply for Value {
    fn error_code(&self) -> Option<&str> {
        if let Value::ServerError(error) = self { Some(error.code()) } else { None }
    }

    fn checked(self) -> Result<Value> {
        let Value::ServerError(error) = self else { return Ok(self) };
        Err(format!(
            "the server says: {} {}",
            error.code(),
            error.details().unwrap_or_default().escape_debug()
        )
        .into())
    }

    fn integer(self) -> Result<i64> {
        match self.checked()? {
            Value::Int(number) => Ok(number),
            Value::Nil => Ok(0),
            _ => Err(UNEXPECTED.into()),
        }
    }

    fn items(self) -> Result<Vec<Value>> {
        if let Value::Array(items) = self.checked()? { Ok(items) } else { Err(UNEXPECTED.into()) }
    }

    fn optional_bytes(self) -> Result<Option<Vec<u8>>> {
        match self.checked()? {
            Value::BulkString(bytes) => Ok(Some(bytes)),
            Value::SimpleString(text) => Ok(Some(text.into())),
            Value::Nil => Ok(None),
            _ => Err(UNEXPECTED.into()),
        }
    }
}

/// `None` once the scan has ended.
pub type Cursor = Option<Vec<u8>>;

pub fn scan_page(reply: Value) -> Result<(Cursor, Vec<Vec<u8>>)> {
    let [cursor, page] = <[Value; 2]>::try_from(reply.items()?).map_err(|_| UNEXPECTED)?;
    let page = page.items()?.into_iter().map(Reply::bytes).collect::<Result<_>>()?;
    Ok((Some(cursor.bytes()?).filter(|cursor| cursor != b"0"), page))
}

#[cfg(test)]
mod tests {
    #[test]
    fn slots_follow_the_cluster_specification() {
        let slots =
            ["123456789", "a{123456789}b{c}", "foo", "{}foo"].map(|key| super::slot_of(key.as_bytes()));
        assert_eq!(slots, [0x31c3, 0x31c3, 12_182, 9500]);
    }
}

//! Commands on their way out, and the parts of their replies.

use redis::{Arg, Cmd, ToRedisArgs, Value};
use shardpack::for_the_tool::slot_of;

use crate::failure::Result;

pub const SLOTS: u16 = 16_384;

pub struct Request {
    pub command: Cmd,
    /// The cluster slot of its key.
    pub slot: u16,
    /// Which of the command's words is that key.
    key_position: Option<usize>,
    /// Whether it may be sent again when nobody knows if it ran.
    pub is_repeatable: bool,
}

impl Request {
    /// `name key`; the name may be several words.
    pub fn new(name: &str, key: &[u8]) -> Request {
        let request = Request::plain(name);
        let key_position = Some(request.command.args_iter().len());
        Request { slot: slot_of(key), key_position, ..request.arg(key) }
    }

    /// A command without a key, from its words.
    pub fn plain(words: &str) -> Request {
        // Room for a small record, which would otherwise take half a dozen reallocations.
        let mut command = Cmd::with_capacity(16, 224);
        words.split(' ').for_each(|word| _ = command.arg(word));
        Request { command, slot: 0, key_position: None, is_repeatable: true }
    }

    /// A script on keys of one slot.
    pub fn script(source: &str, keys: &[&[u8]]) -> Request {
        let request = Request::plain("EVAL").arg(source).arg(keys.len()).args(keys);
        Request { slot: slot_of(keys[0]), key_position: Some(3), ..request }
    }

    pub fn key(&self) -> Option<&[u8]> {
        if let Arg::Simple(key) = self.command.args_iter().nth(self.key_position?)? {
            Some(key)
        } else {
            None
        }
    }

    /// For a command that would do harm if it ran twice, or on another connection.
    pub fn once(self) -> Request {
        Request { is_repeatable: false, ..self }
    }

    pub fn arg(mut self, argument: impl ToRedisArgs) -> Request {
        self.command.arg(argument);
        self
    }

    pub fn args(self, arguments: impl IntoIterator<Item: AsRef<[u8]>>) -> Request {
        arguments.into_iter().fold(self, |request, argument| request.arg(argument.as_ref()))
    }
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
        let details = error.details().unwrap_or_default();
        // Where in the tool's script a command failed is of no use to anyone.
        let located = details.rsplit_once(" script: ").filter(|(_, place)| place.contains("@user_script"));
        let details = located.map_or(details, |(reason, _)| reason);
        let details = details.replace(char::is_control, "?");
        Err(format!("the server says: {} {details}", error.code()).into())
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

/// A value in the text of `INFO`.
pub fn info_field<'i>(info: &'i str, name: &str) -> Option<&'i str> {
    info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}

pub fn info_number(info: &str, name: &str) -> Option<u64> {
    info_field(info, name)?.parse().ok()
}

/// A number in a value of `INFO` such as `keys=3,expires=1`, or 0.
pub fn info_count(value: &str, name: &str) -> u64 {
    value.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')?.parse().ok()).unwrap_or(0)
}

/// `None` once the scan has ended.
pub type Cursor = Option<Vec<u8>>;

pub fn scan_items(reply: Value) -> Result<(Cursor, Vec<Value>)> {
    let [cursor, page] = <[Value; 2]>::try_from(reply.items()?).map_err(|_| UNEXPECTED)?;
    Ok((Some(cursor.bytes()?).filter(|cursor| cursor != b"0"), page.items()?))
}

/// Of a scan whose items are all strings.
pub fn scan_page(reply: Value) -> Result<(Cursor, Vec<Vec<u8>>)> {
    let (cursor, page) = scan_items(reply)?;
    Ok((cursor, strings(page)?))
}

/// Sized beforehand, which a `collect` of results is not.
pub fn strings(items: Vec<Value>) -> Result<Vec<Vec<u8>>> {
    let mut strings = Vec::with_capacity(items.len());
    for item in items {
        strings.push(if let Value::BulkString(bytes) = item { bytes } else { item.bytes()? });
    }
    Ok(strings)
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

//! What a command fails with.

use std::borrow::Cow;

pub type Outcome<T = ()> = Result<T, Error>;

#[derive(Clone, Debug)]
pub enum Error {
    /// The server words this one, naming the command.
    Arity,
    /// The server would not run another command for us, since a key of it is missing from a slot that is moving.
    SlotIsMoving,
    /// The reply's text, starting with its code.
    Text(Cow<'static, str>),
}

impl Error {
    pub const SYNTAX: Error = Error::fixed("ERR syntax error");
    pub const NOT_AN_INTEGER: Error = Error::fixed("ERR value is not an integer or out of range");
    pub const NOT_A_FLOAT: Error = Error::fixed("ERR value is not a valid float");
    pub const NOT_POSITIVE: Error = Error::fixed("ERR value is out of range, must be positive");
    pub const NO_KEYS: Error = Error::fixed("ERR numkeys should be greater than 0");
    pub const NO_SUCH_KEY: Error = Error::fixed("ERR no such key");
    pub const WRONG_TYPE: Error =
        Error::fixed("WRONGTYPE Operation against a key holding the wrong kind of value");

    pub const fn fixed(text: &'static str) -> Error {
        Error::Text(Cow::Borrowed(text))
    }

    /// An `ERR` reply.
    pub fn because(cause: impl std::fmt::Display) -> Error {
        Error::Text(Cow::Owned(format!("ERR {cause}")))
    }
}

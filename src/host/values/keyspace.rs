//! Typed access to keys.
//!
//! Reading borrows the keyspace and writing borrows it exclusively, so a command cannot hold one value
//! twice, even when two of its arguments name the same key.

use std::any::Any;
use std::collections::BTreeMap;
use std::ffi::CStr;

use super::data_type::{DataType, EventClass, TypeHandle};
use super::key::{KeyType, OpenKey};
use super::slot::Slot;
use crate::host::api::{Arg, Context, Error, Outcome};

pub struct Keyspace<'a> {
    pub(super) context: Context<'a>,
    /// Values that reads find in place of the built-in ones that they were copied from.
    copies: Option<Box<Copies>>,
}

type Copies = BTreeMap<Vec<u8>, Box<dyn Any>>;

impl<'a> Keyspace<'a> {
    pub(in crate::host) fn new(context: Context<'a>) -> Self {
        Self { context, copies: None }
    }

    pub fn read<T: DataType>(&self, name: Arg) -> Outcome<Option<&T>> {
        let Ok(value) = OpenKey::read(self.context, name).value::<T>() else {
            return self.copy(name).map(Some).ok_or(Error::WRONG_TYPE);
        };
        // SAFETY: the value has type `T`. Only a write can free it, and the borrow of `self` rules that
        // out; the key cannot expire meanwhile, because the server's clock stands still during a command.
        Ok(unsafe { value.as_ref() })
    }

    #[cold]
    fn copy<T: DataType>(&self, name: Arg) -> Option<&T> {
        self.copies.as_ref()?.get(name.bytes())?.downcast_ref()
    }

    /// As [`Keyspace::peek`], which also finds a copy.
    pub fn peek_or_copy<T: DataType>(&self, name: Arg) -> Option<&T> {
        self.peek(name).or_else(|| self.copy(name))
    }

    /// The key's value if it is a `T`, by a look that neither eviction nor the server's statistics count.
    pub fn peek<T: DataType>(&self, name: Arg) -> Option<&T> {
        // SAFETY: as in `read`.
        unsafe { OpenKey::peek(self.context, name).value::<T>().ok()?.as_ref() }
    }

    pub fn holds_any_of(&self, name: Arg, types: &[&TypeHandle]) -> bool {
        let key = OpenKey::peek(self.context, name);
        types.iter().any(|handle| key.holds(handle))
    }

    /// Has eviction and the server's statistics count a read of the key.
    pub fn count_read(&self, name: Arg) {
        OpenKey::read(self.context, name);
    }

    /// Has eviction alone count a use of a key that exists.
    pub fn touch(&self, name: Arg) {
        OpenKey::touch(self.context, name);
    }

    /// Has reads of a key of another type find this value, until the command ends.
    pub fn keep_copy<T: DataType>(&mut self, name: Arg, copy: T) {
        self.copies.get_or_insert_default().insert(name.bytes().into(), Box::new(copy));
    }

    pub fn has_copies(&self) -> bool {
        self.copies.is_some()
    }

    pub fn key_type(&self, name: Arg) -> KeyType {
        OpenKey::peek(self.context, name).key_type()
    }

    /// The key's own deadline, in Unix milliseconds.
    pub fn deadline(&self, name: Arg) -> Option<i64> {
        OpenKey::peek(self.context, name).deadline()
    }

    /// The selected database. It asks a key, since in a transaction Valkey 9 names the last one that is selected.
    pub fn database_of(&self, name: Arg) -> i32 {
        OpenKey::locate(self.context, name).database()
    }

    /// Replaces whatever the key holds, and its TTL.
    pub fn replace<'k, T: DataType>(
        &'k mut self,
        name: Arg<'k>,
        value: T,
        deadline: Option<i64>,
    ) -> Slot<'k, T> {
        Slot::replacing(self.context, name, value, deadline)
    }

    /// Opens a key that is missing or holds a `T`.
    pub fn write<'k, T: DataType>(&'k mut self, name: Arg<'k>) -> Outcome<Slot<'k, T>> {
        Slot::of(self.context, name, OpenKey::write(self.context, name))
    }

    /// As [`Keyspace::peek`], for a value that is to be changed.
    pub fn peek_to_change<'k, T: DataType>(&'k mut self, name: Arg<'k>) -> Option<Slot<'k, T>> {
        self.peek::<T>(name)?;
        Slot::of(self.context, name, OpenKey::locate(self.context, name)).ok()
    }

    /// Replaces whatever the key holds, and its TTL, as the `STORE` commands do: an empty result deletes it.
    /// Tells whether anything changed.
    pub fn overwrite<T: DataType>(&mut self, name: Arg, value: T, event: &CStr) -> bool {
        if !value.is_vacant() {
            self.replace(name, value, None).changed(event);
            return true;
        }
        let key = OpenKey::write(self.context, name);
        let existed = key.exists();
        key.delete();
        if existed {
            self.context.signal_modified(name);
            self.context.notify(name, (EventClass::Generic, c"del"));
        }
        existed
    }
}

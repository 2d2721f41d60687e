//! Slots, as far as a command or the background has to know of them.

use std::cell::Cell;
use std::ffi::CStr;

use super::argument::Arg;
use super::context::Context;
use super::error::Error;
use super::main_thread::MainThread;
use super::strings::OwnedString;
use crate::store::slots::{SLOTS, hash_tag};

/// Whether Redis is sending slots to another node in one piece.
pub static IS_STREAMING_SLOTS: MainThread<Cell<bool>> = MainThread::new(Cell::new(false));

impl Context<'_> {
    pub(in crate::host) fn is_cluster(self) -> bool {
        // SAFETY: a context means the main thread. Outside a cluster there are no nodes.
        unsafe { api!(RedisModule_GetClusterSize)() > 0 }
    }

    /// Nothing outside a cluster, and before Redis 7.4, which keeps all slots' keys together.
    pub(in crate::host) fn slot_of(self, name: Arg) -> Option<u32> {
        // SAFETY: the name is valid.
        unsafe {
            optional_api!(RedisModule_ClusterKeySlot).filter(|_| self.is_cluster()).map(|slot| slot(name.raw))
        }
    }

    /// False while Redis imports the key's slot in one piece, or has yet to drop a slot that it has lost.
    pub(in crate::host) fn serves_slot_of(self, name: Arg) -> bool {
        // SAFETY: it takes any number.
        unsafe {
            let question = optional_api!(RedisModule_ClusterCanAccessKeysInSlot).zip(self.slot_of(name));
            question.is_none_or(|(serves, slot)| serves(slot as i32) != 0)
        }
    }

    /// While Redis streams slots, it asks for the keys of each command that is replicated. Asking a module replicates
    /// the command again, until the stack overflows.
    pub fn may_replicate_movable_keys(self) -> bool {
        !IS_STREAMING_SLOTS.get()
    }

    /// A name that no key has, in the slot of another.
    pub fn unused_name_beside(self, name: Arg) -> OwnedString {
        static SUFFIX: std::sync::LazyLock<String> =
            std::sync::LazyLock::new(|| format!("shardpack-scratch-{:032x}", fastrand::u128(..)));
        let tag = self.slot_of(name).map_or(hash_tag(name.bytes()), |slot| tag_of_slot(slot as u16));
        OwnedString::new(&[b"{", tag, b"}", SUFFIX.as_bytes()].concat())
    }

    /// Whether the key's slot is moving away key by key, so that no command can be run on a missing key of it.
    pub fn refuses_missing_keys_beside(self, name: Arg) -> bool {
        let probe = || self.call(c"SREM", c"Ev", &[self.unused_name_beside(name).as_arg(), name]);
        self.is_cluster() && matches!(probe(), Err(Error::SlotIsMoving))
    }
}

/// The text of a hash tag in a slot. From Redis 7.4 on.
pub fn tag_of_slot(slot: u16) -> &'static [u8] {
    // SAFETY: it returns a C string that lasts, for any slot.
    unsafe { CStr::from_ptr(api!(RedisModule_ClusterCanonicalKeyNameInSlot)((slot % SLOTS).into())) }
        .to_bytes()
}

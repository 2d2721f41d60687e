//! Everything that calls the server or is called by it. The rest of the crate is safe code.
//!
//! Imports run one way: `load` → `dispatch` → `folding` → `values` → `api`. None of them knows a family of commands.

#![allow(unsafe_code)]

/// A function of the server's API, or `None` on a server that lacks it.
macro_rules! optional_api {
    ($name:ident) => {
        *(&raw const redis_module::raw::$name)
    };
}

/// A function of the server's API that every supported server has.
macro_rules! api {
    ($name:ident) => {
        optional_api!($name).expect(concat!("the server provides ", stringify!($name)))
    };
}

mod api;
mod dispatch;
pub(crate) mod folding;
mod load;
mod values;

pub use api::counters;
pub use api::{
    Answer, Arg, CompactLimit, Context, Error, LongDouble, Outcome, OwnedString, Part, Reply, Setting,
    collate, now_millis,
};
pub(crate) use dispatch::recruit_idle_workers;
pub use dispatch::{
    Access, Call, Command, Concern, KeyPattern, MAX_QUEUED_JOBS, RESUME, Replication, StandIn,
    WORKER_THREADS, Waiter, adoption, clustering,
};
pub(crate) use load::entry_point;
pub use load::{Family, Module, on_load};
pub use values::{
    Aof, Builtin, DataType, Event, EventClass, Expiring, KeyType, Keyspace, MAX_BATCH_ARGUMENTS, ScanCursor,
    Slot, TypeHandle, TypeRegistration,
};

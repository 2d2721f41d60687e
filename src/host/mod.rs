//! Everything that calls the server or is called by it. The rest of the crate is safe code.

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

mod allocator;
mod argument;
mod blocking;
mod call;
mod command;
mod config;
mod data_type;
mod defrag;
mod error;
mod expiry;
mod guard;
mod info;
mod keyspace;
mod long_double;
mod module;
mod permissions;
mod persistence;
mod registration;
mod reply;
mod strings;
mod syntax;
mod workers;

pub use argument::Arg;
pub use blocking::Waiter;
pub use call::{Call, Context, now_millis};
pub use command::{Access, Command, KeyPattern};
pub use config::Setting;
pub use data_type::{DataType, EventClass, TypeHandle, TypeRegistration};
pub use error::{Error, Outcome};
pub use expiry::Expiry;
pub use info::EXPIRED_FIELDS;
pub use keyspace::{Keyspace, Slot};
pub use long_double::LongDouble;
pub use module::{Family, Module};
pub use persistence::{Aof, MAX_BATCH_ARGUMENTS};
pub use reply::Reply;
pub use workers::{MAX_QUEUED_JOBS, WORKER_THREADS};

//! The callbacks that write a value out and read it back: RDB, AOF rewrite and digest.

use std::ffi::{CStr, c_int, c_void};

use redis_module::raw::{RedisModuleDigest, RedisModuleIO, RedisModuleString};

use super::data_type::{DataType, into_raw};
use super::guard::{guarded, guarded_snapshot, log_warning};
use super::info::REJECTED_PAYLOADS;
use super::strings::OwnedString;
use crate::store::engine::NEVER;
use crate::store::format::{self, ChunkSink, ChunkSource, Corrupt};
use crate::store::value::Value;

/// Commands that we write ourselves end once they have this many arguments or bytes.
pub const MAX_BATCH_ARGUMENTS: usize = 512;
const MAX_BATCH_BYTES: usize = 1 << 20;

pub unsafe extern "C" fn save<T: DataType>(io: *mut RedisModuleIO, value: *mut c_void) {
    guarded_snapshot(|| {
        // SAFETY: the server passes a live value of this type.
        ChunkSink::save(unsafe { &*value.cast::<T>() }, &mut |chunk| {
            // SAFETY: `io` is valid during this callback, and the server copies the bytes.
            unsafe { api!(RedisModule_SaveStringBuffer)(io, chunk.as_ptr().cast(), chunk.len()) }
        });
    });
}

pub unsafe extern "C" fn load<T: DataType>(io: *mut RedisModuleIO, version: c_int) -> *mut c_void {
    let mut next_chunk = |chunk: &mut Vec<u8>| {
        let mut len = 0;
        // SAFETY: `io` is valid during this callback. On success we own a buffer of `len` bytes.
        unsafe {
            let buffer = api!(RedisModule_LoadStringBuffer)(io, &mut len);
            if !buffer.is_null() {
                chunk.extend_from_slice(std::slice::from_raw_parts(buffer.cast(), len));
                api!(RedisModule_Free)(buffer.cast());
            }
            !buffer.is_null()
        }
    };
    let loaded = guarded(|| {
        let known =
            format::require((1..=format::VERSION).contains(&version), "its format version is unknown");
        known.and_then(|()| ChunkSource::load::<T>(&mut next_chunk)).inspect_err(|Corrupt(problem)| {
            REJECTED_PAYLOADS.add(1);
            log_warning(&format!(
                "cannot load a {} of format version {version}: {problem}",
                T::handle().label
            ));
        })
    });
    let Some(Ok(value)) = loaded else { return std::ptr::null_mut() };
    if let Some(deadline) = T::NEXT_DEADLINE.map(|of| of(&value)).filter(|&deadline| deadline != NEVER) {
        // SAFETY: this is the load callback.
        guarded(|| unsafe { super::expiry::loaded(io, deadline) });
    }
    into_raw(value).cast()
}

pub unsafe extern "C" fn digest<T: DataType>(digest: *mut RedisModuleDigest, value: *mut c_void) {
    // SAFETY: the server passes a live value of this type, and a digest that is valid during this callback.
    guarded(|| unsafe {
        (*value.cast::<T>()).digest(&mut |parts| {
            for part in parts {
                api!(RedisModule_DigestAddStringBuffer)(digest, part.as_ptr().cast(), part.len());
            }
            api!(RedisModule_DigestEndSequence)(digest);
        });
    });
}

pub unsafe extern "C" fn rewrite<T: DataType>(
    io: *mut RedisModuleIO,
    key: *mut RedisModuleString,
    value: *mut c_void,
) {
    guarded_snapshot(|| {
        let mut aof = Aof { io, key, command: c"", arguments: Vec::new(), bytes: 0 };
        // SAFETY: the server passes a live value of this type.
        unsafe { &*value.cast::<T>() }.rewrite(&mut aof);
        aof.flush();
    });
}

/// Takes the commands that rebuild one key.
pub struct Aof {
    io: *mut RedisModuleIO,
    key: *mut RedisModuleString,
    command: &'static CStr,
    arguments: Vec<OwnedString>,
    bytes: usize,
}

impl Aof {
    /// Adds one element to a variadic `command key …`, starting another command when it is full.
    pub fn append(&mut self, command: &'static CStr, element: &[Value]) {
        if command != self.command {
            self.flush();
            self.command = command;
        }
        self.arguments.extend(element.iter().map(|value| value.with_bytes(OwnedString::new)));
        self.bytes += element.iter().map(|value| value.text().len()).sum::<usize>();
        if self.arguments.len() >= MAX_BATCH_ARGUMENTS || self.bytes >= MAX_BATCH_BYTES {
            self.flush();
        }
    }

    /// Emits `command key arguments…` on its own.
    pub fn emit(&mut self, command: &'static CStr, arguments: &[Value]) {
        self.flush();
        self.append(command, arguments);
        self.flush();
    }

    fn flush(&mut self) {
        if self.arguments.is_empty() {
            return;
        }
        let (command, strings) = (self.command.as_ptr(), &self.arguments);
        // SAFETY: `io` and the key are valid while an `Aof` exists; `s` takes a string, and `v` an array
        // of strings with its length.
        unsafe {
            api!(RedisModule_EmitAOF)(
                self.io,
                command,
                c"sv".as_ptr(),
                self.key,
                strings.as_ptr(),
                strings.len(),
            )
        };
        self.arguments.clear();
        self.bytes = 0;
    }
}

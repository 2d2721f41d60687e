//! The callbacks that write a value out and read it back: RDB, AOF rewrite and digest.

use std::ffi::{CStr, c_int, c_void};

use redis_module::raw::{RedisModuleDigest, RedisModuleIO, RedisModuleString};

use super::aof::Aof;
use super::data_type::{DataType, into_raw};
use crate::host::api::counters::REJECTED_PAYLOADS;
use crate::host::api::{Arg, OwnedString, guarded, guarded_snapshot, log_warning};
use crate::store::format::{self, ChunkSink, ChunkSource, Corrupt};

/// # Safety
/// `io` must be that of a running save callback.
pub unsafe fn save_chunk(io: *mut RedisModuleIO, chunk: &[u8]) {
    // SAFETY: the server copies the bytes.
    unsafe { api!(RedisModule_SaveStringBuffer)(io, chunk.as_ptr().cast(), chunk.len()) }
}

/// Appends the next chunk, and tells whether there was one.
///
/// # Safety
/// `io` must be that of a running load callback.
pub unsafe fn load_chunk(io: *mut RedisModuleIO, chunk: &mut Vec<u8>) -> bool {
    let mut len = 0;
    // SAFETY: on success we own a buffer of `len` bytes.
    unsafe {
        let buffer = api!(RedisModule_LoadStringBuffer)(io, &mut len);
        if !buffer.is_null() {
            chunk.extend_from_slice(std::slice::from_raw_parts(buffer.cast(), len));
            api!(RedisModule_Free)(buffer.cast());
        }
        !buffer.is_null()
    }
}

/// Adds `command key words…` to an AOF that is being rewritten.
///
/// # Safety
/// `io` must be that of a running rewrite callback.
pub unsafe fn emit_command(io: *mut RedisModuleIO, command: &CStr, key: Arg, words: &[OwnedString]) {
    // SAFETY: `s` takes a string, and `v` an array of strings with its length.
    unsafe {
        api!(RedisModule_EmitAOF)(io, command.as_ptr(), c"sv".as_ptr(), key.raw, words.as_ptr(), words.len())
    }
}

pub unsafe extern "C" fn save<T: DataType>(io: *mut RedisModuleIO, value: *mut c_void) {
    // SAFETY: the server passes a live value of this type, and `io` is that of this callback.
    guarded_snapshot(|| unsafe { ChunkSink::save(&*value.cast::<T>(), &mut |chunk| save_chunk(io, chunk)) });
}

pub unsafe extern "C" fn load<T: DataType>(io: *mut RedisModuleIO, version: c_int) -> *mut c_void {
    // SAFETY: `io` is that of this callback.
    let mut next_chunk = |chunk: &mut Vec<u8>| unsafe { load_chunk(io, chunk) };
    let loaded = guarded(|| {
        let known =
            format::require((1..=T::FORMAT_VERSION).contains(&version), "its format version is unknown");
        known.and_then(|()| ChunkSource::load::<T>(&mut next_chunk)).inspect_err(|Corrupt(problem)| {
            REJECTED_PAYLOADS.add(1);
            log_warning(&format!(
                "cannot load a {} of format version {version}: {problem}",
                T::handle().label
            ));
        })
    });
    let Some(Ok(value)) = loaded else { return std::ptr::null_mut() };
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
    // SAFETY: `io` and the key are those of this callback.
    let mut emit =
        |command: &CStr, words: &[OwnedString]| unsafe { emit_command(io, command, Arg::new(key), words) };
    // SAFETY: the server passes a live value of this type.
    guarded_snapshot(|| Aof::fill(&mut emit, |aof| unsafe { &*value.cast::<T>() }.rewrite(aof)));
}

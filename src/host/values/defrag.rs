//! Active defragmentation, a bounded piece at a time.

use std::ffi::{c_int, c_void};
use std::mem::ManuallyDrop;
use std::time::Instant;

use redis_module::raw::{RedisModuleDefragCtx, RedisModuleString};

use super::data_type::DataType;
use crate::host::api::counters::DEFRAG_MOVES;
use crate::host::api::{NATURAL_ALIGNMENT, guarded};
use crate::store::memory::Relocator;

pub struct Defragmenter {
    /// Null outside a callback. No server looks at it when it moves a block.
    ctx: *mut RedisModuleDefragCtx,
    until: Option<Instant>,
}

impl Defragmenter {
    /// For the main thread, between the server's own turns.
    pub fn until(until: Instant) -> Defragmenter {
        Defragmenter { ctx: std::ptr::null_mut(), until: Some(until) }
    }

    /// The block's new address, or its old one if it stays.
    ///
    /// # Safety
    /// `block` must be the only pointer to a whole allocation of the global allocator.
    unsafe fn relocate<T>(&mut self, block: *mut T) -> *mut T {
        const { assert!(align_of::<T>() <= NATURAL_ALIGNMENT, "padded blocks are not the server's own") };
        // SAFETY: with this alignment the block came straight from the server's allocator.
        let moved = unsafe { api!(RedisModule_DefragAlloc)(self.ctx, block.cast()) };
        if moved.is_null() {
            return block;
        }
        DEFRAG_MOVES.add(1);
        moved.cast()
    }
}

impl Relocator for Defragmenter {
    fn vec<T>(&mut self, items: &mut Vec<T>) {
        if items.capacity() * size_of::<T>() > 0 {
            let mut old = ManuallyDrop::new(std::mem::take(items));
            // SAFETY: the vector owned its buffer alone, and a moved buffer has the same size and bytes.
            *items =
                unsafe { Vec::from_raw_parts(self.relocate(old.as_mut_ptr()), old.len(), old.capacity()) };
        }
    }

    fn should_stop(&mut self) -> bool {
        // SAFETY: without a time of its own, it has the context of the callback that made it.
        self.until.map_or_else(
            || unsafe { api!(RedisModule_DefragShouldStop)(self.ctx) != 0 },
            |until| Instant::now() >= until,
        )
    }
}

/// Returns 1 if there is more to do. `_key` is not a module string here.
pub unsafe extern "C" fn defrag<T: DataType>(
    ctx: *mut RedisModuleDefragCtx,
    _key: *mut RedisModuleString,
    value: *mut *mut c_void,
) -> c_int {
    // SAFETY: `*value` is the server's only pointer to a boxed `T`. For a small value there is no cursor:
    // reading it leaves the zero, and the time never runs out.
    let more = guarded(|| unsafe {
        let (mut defragmenter, mut cursor) = (Defragmenter { ctx, until: None }, 0);
        api!(RedisModule_DefragCursorGet)(ctx, &mut cursor);
        if cursor == 0 {
            *value = defragmenter.relocate((*value).cast::<T>()).cast();
        }
        let next = (*(*value).cast::<T>()).relocate(cursor as usize, &mut defragmenter);
        api!(RedisModule_DefragCursorSet)(ctx, next.unwrap_or(0) as _);
        next.is_some()
    });
    more.unwrap_or(false).into()
}

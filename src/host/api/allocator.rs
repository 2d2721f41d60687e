//! Sends all of Rust's allocations to the server, so that they count in `used_memory`.
//!
//! Outside a server (tests, the command-line tool) the API pointers stay null and the system
//! allocator serves. Inside one they are set before the module's first allocation.

use std::alloc::{GlobalAlloc, Layout, System};

/// The alignment that the server's allocator gives on every build.
pub const NATURAL_ALIGNMENT: usize = 8;

struct ServerAllocator;

#[global_allocator]
static ALLOCATOR: ServerAllocator = ServerAllocator;

// SAFETY: blocks come from one allocator for the life of the process, which is thread-safe. Blocks that
// need more than its alignment are padded, and keep their real address in the word before them.
unsafe impl GlobalAlloc for ServerAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller gives a non-zero size. The padding is from one word to `align` bytes, so
        // both the saved address and the aligned block lie inside the allocation.
        unsafe {
            let Some(allocate) = optional_api!(RedisModule_TryAlloc) else { return System.alloc(layout) };
            if layout.align() <= NATURAL_ALIGNMENT {
                return allocate(layout.size()).cast();
            }
            let block = allocate(layout.size() + layout.align()).cast::<u8>();
            if block.is_null() {
                return block;
            }
            let aligned = block.add(layout.align() - block.addr() % layout.align());
            aligned.cast::<*mut u8>().sub(1).write(block);
            aligned
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: `block` came from `alloc` with this layout, which saved the address if it was padded.
        unsafe {
            let Some(free) = optional_api!(RedisModule_Free) else { return System.dealloc(block, layout) };
            let padded = layout.align() > NATURAL_ALIGNMENT;
            free(if padded { block.cast::<*mut u8>().sub(1).read() } else { block }.cast());
        }
    }
    // `realloc` is left to its default, allocate and copy: the server's own aborts when memory is short,
    // and jemalloc moves a block that changes size class in any case.
}

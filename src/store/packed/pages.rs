//! A byte string of up to 2^60 bytes, of which only the pages that are not all zero exist.

use std::hint::black_box;
use std::ops::Range;

use triomphe::Arc;

use crate::store::memory::{Relocator, arc_bytes, prefetch, unshare};
use crate::store::sparse_map::{Item, SparseMap};

pub const MAX_BYTES: u64 = 1 << 60;
/// With its reference count a page fills 4 KB exactly, and a book 1 KB.
pub const PAGE_BYTES: usize = 4088;
const BOOK_PAGES: u64 = 126;
/// Stored spans break at this many zeros, or a few more.
const SPAN_GAP_BYTES: usize = 56;

const _: () = assert!(arc_bytes::<Page>() == 4096 && arc_bytes::<Shelf>() == 1024);

type Page = [u8; PAGE_BYTES];

/// Each page is shared on its own, so a write during a snapshot copies one and not its neighbours.
#[derive(Clone)]
struct Shelf([Option<Arc<Page>>; BOOK_PAGES as usize]);

/// Consecutive pages, found by their position: above them the directory is small enough to stay in the cache.
#[derive(Clone, Default)]
struct Book {
    shelf: Option<Arc<Shelf>>,
    pages: u64,
}

impl Book {
    fn slots(&self) -> &[Option<Arc<Page>>] {
        self.shelf.as_ref().map_or(&[], |shelf| &shelf.0)
    }

    fn edit<R>(&mut self, at: usize, within: Range<usize>, change: impl FnOnce(&mut [u8]) -> R) -> R {
        let shelf = self.shelf.get_or_insert_with(|| Arc::new(Shelf([const { None }; _])));
        let slot = &mut unshare(shelf).0[at];
        self.pages += u64::from(slot.is_none());
        let page = unshare(slot.get_or_insert_with(|| Arc::new([0; PAGE_BYTES])));
        let result = change(&mut page[within.clone()]);
        if page[within].iter().all(|byte| *byte == 0) && is_zero(page) {
            *slot = None;
            self.pages -= 1;
        }
        result
    }
}

impl Item for Book {
    fn weight(&self) -> u64 {
        self.pages
    }

    fn heap_bytes(&self) -> usize {
        arc_bytes::<Shelf>() + self.pages as usize * arc_bytes::<Page>()
    }

    /// A page has a page of the allocator to itself, and a fresh shelf lands in a well-used one.
    fn relocate(&mut self, _: &mut impl Relocator) {
        self.shelf = self.shelf.as_deref().cloned().map(Arc::new);
    }

    fn duplicate(&self) -> Self {
        let copy =
            |shelf: &Shelf| Shelf(shelf.0.each_ref().map(|slot| slot.as_deref().copied().map(Arc::new)));
        Book { shelf: self.shelf.as_deref().map(copy).map(Arc::new), pages: self.pages }
    }
}

fn is_zero(bytes: &[u8]) -> bool {
    // Folding a block at a time lets the compiler use vector registers and still stop early.
    bytes.chunks(64).all(|block| block.iter().fold(0, |any, byte| any | byte) == 0)
}

fn locate(offset: u64) -> (u64, usize) {
    (offset / PAGE_BYTES as u64, (offset % PAGE_BYTES as u64) as usize)
}

fn page_in(slots: &[Option<Arc<Page>>], number: u64) -> &Page {
    slots.get((number % BOOK_PAGES) as usize).and_then(Option::as_deref).unwrap_or(&[0; PAGE_BYTES])
}

/// A clone is a snapshot.
#[derive(Clone, Default)]
pub struct Pages {
    books: SparseMap<Book>,
    len: u64,
}

impl Pages {
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn page_count(&self) -> usize {
        self.books.weight() as usize
    }

    pub fn lengthen(&mut self, len: u64) {
        self.len = self.len.max(len);
    }

    /// The slots of a page's book, which are none if it has no pages.
    fn slots_around(&self, number: u64) -> &[Option<Arc<Page>>] {
        self.books.get(number / BOOK_PAGES).map_or(&[], Book::slots)
    }

    fn page(&self, number: u64) -> &Page {
        page_in(self.slots_around(number), number)
    }

    /// Loads what writes at these offsets will touch: a byte, its page's slot, and the reference counts of the page and
    /// the shelf. Each level has a short loop to itself, so that its loads stand close enough for their misses to overlap.
    pub fn warm<const N: usize>(&self, offsets: [u64; N]) {
        let books = offsets.map(locate).map(|(number, at)| (self.slots_around(number), number, at));
        let places = books.map(|(slots, number, at)| {
            prefetch(&slots[..slots.len().min(1)]);
            (page_in(slots, number), at)
        });
        black_box(places.iter().fold(0, |any, (page, at)| any | page[*at]));
        black_box(places.iter().fold(0, |any, (page, _)| any | page[0]));
    }

    /// Calls `use_bytes` with `len` bytes from `offset`. Past the end they are zero.
    pub fn with_bytes<R>(&self, offset: u64, len: usize, use_bytes: impl FnOnce(&[u8]) -> R) -> R {
        let (number, at) = locate(offset);
        let copy;
        use_bytes(if at + len <= PAGE_BYTES {
            &self.page(number)[at..at + len]
        } else {
            copy = self.to_vec(offset, len);
            &copy
        })
    }

    fn to_vec(&self, offset: u64, len: usize) -> Vec<u8> {
        let mut bytes = vec![0; len];
        self.copy_stored(offset, &mut bytes);
        bytes
    }

    /// Copies what is stored from `offset` on into `target`, and leaves the rest of it alone.
    pub fn copy_stored(&self, offset: u64, target: &mut [u8]) {
        for (start, part) in self.stored(offset..offset + target.len() as u64) {
            target[(start - offset) as usize..][..part.len()].copy_from_slice(part);
        }
    }

    /// The stored parts of a range, a page at a time, with their offsets.
    pub fn stored(&self, range: Range<u64>) -> impl Iterator<Item = (u64, &[u8])> {
        let first = locate(range.start).0;
        let pages = self.books.iter_from(first / BOOK_PAGES).flat_map(move |(key, book)| {
            let slots =
                (key * BOOK_PAGES..).zip(book.slots()).skip(first.saturating_sub(key * BOOK_PAGES) as usize);
            slots.filter_map(|(number, slot)| Some((number, slot.as_deref()?)))
        });
        pages.map_while(move |(number, page)| {
            let page_start = number * PAGE_BYTES as u64;
            let (start, end) = (range.start.max(page_start), range.end.min(page_start + PAGE_BYTES as u64));
            (start < end).then(|| (start, &page[(start - page_start) as usize..(end - page_start) as usize]))
        })
    }

    /// At least the bytes that are stored in a range, in time that does not grow with them.
    pub fn stored_bytes(&self, range: Range<u64>) -> u64 {
        let [first, last] = [range.start, range.end].map(|offset| locate(offset).0 / BOOK_PAGES);
        let (before, through) = (self.books.weight_before(first), self.books.weight_before(last + 1));
        (through.saturating_sub(before) * PAGE_BYTES as u64).min(range.end.saturating_sub(range.start))
    }

    /// Stretches of at most a page, with their offsets, that between them hold every byte that is not zero.
    pub fn for_each_span(&self, mut visit: impl FnMut(u64, &[u8])) {
        for (offset, page) in self.stored(0..self.len) {
            let mut end = 0;
            let blank = |at: &usize| is_zero(&page[*at..page.len().min(at + SPAN_GAP_BYTES)]);
            let blocks_from = |at: usize| (at..page.len()).step_by(SPAN_GAP_BYTES);
            while let Some(start) = blocks_from(end).find(|at| !blank(at)) {
                end = blocks_from(start).find(blank).unwrap_or(page.len());
                let span = &page[start..end];
                let first = span.iter().take_while(|byte| **byte == 0).count();
                let after_last = span.len() - span.iter().rev().take_while(|byte| **byte == 0).count();
                visit(offset + (start + first) as u64, &span[first..after_last]);
            }
        }
    }

    /// The bytes, if they lie within one page that exists. They may not be left all zero.
    pub(super) fn stored_mut(&mut self, offset: u64, len: usize) -> Option<&mut [u8]> {
        let (number, at) = locate(offset);
        let shelf = unshare(self.books.get_mut(number / BOOK_PAGES)?.shelf.as_mut()?);
        unshare(shelf.0[(number % BOOK_PAGES) as usize].as_mut()?).get_mut(at..at + len)
    }

    /// Edits `len` bytes from `offset`, without lengthening the string.
    pub fn edit<R>(&mut self, offset: u64, len: usize, change: impl FnOnce(&mut [u8]) -> R) -> R {
        let (number, at) = locate(offset);
        if at + len <= PAGE_BYTES {
            return self.edit_page(number, at..at + len, change);
        }
        let mut copy = self.to_vec(offset, len);
        let result = change(&mut copy);
        self.overwrite(offset, &copy);
        result
    }

    fn edit_page<R>(&mut self, number: u64, within: Range<usize>, change: impl FnOnce(&mut [u8]) -> R) -> R {
        self.books
            .update(number / BOOK_PAGES, |book| book.edit((number % BOOK_PAGES) as usize, within, change))
    }

    fn overwrite(&mut self, offset: u64, mut bytes: &[u8]) {
        let (mut number, mut at) = locate(offset);
        while !bytes.is_empty() {
            let (part, rest) = bytes.split_at(bytes.len().min(PAGE_BYTES - at));
            self.edit_page(number, at..at + part.len(), |target| target.copy_from_slice(part));
            (number, at, bytes) = (number + 1, 0, rest);
        }
    }

    /// The bytes must end at or before [`MAX_BYTES`].
    pub fn write(&mut self, offset: u64, bytes: &[u8]) {
        self.overwrite(offset, bytes);
        self.lengthen(offset + bytes.len() as u64);
    }

    /// The set bits from `first` to `last`, counting from the most significant bit of the first byte.
    pub fn count_ones(&self, first: u64, last: u64) -> u64 {
        let ones = |bytes: &[u8]| {
            let (words, rest) = bytes.as_chunks();
            let words = words.iter().map(|word| u64::from_ne_bytes(*word));
            words
                .chain(rest.iter().map(|&byte| byte.into()))
                .map(|word| u64::from(word.count_ones()))
                .sum::<u64>()
        };
        let masked = |bit: u64, mask: u8| self.with_bytes(bit / 8, 1, |byte| ones(&[byte[0] & mask]));
        let whole: u64 = self.stored(first / 8..last / 8 + 1).map(|(_, part)| ones(part)).sum();
        whole - masked(first, !(0xff >> (first % 8))) - masked(last, 0x7f >> (last % 8))
    }

    pub fn heap_bytes(&self) -> usize {
        self.books.heap_bytes()
    }

    pub fn duplicate(&self) -> Self {
        Pages { books: self.books.duplicate(), len: self.len }
    }

    pub fn relocate(&mut self, cursor: usize, relocator: &mut impl Relocator) -> Option<usize> {
        self.books.relocate(cursor, relocator)
    }
}

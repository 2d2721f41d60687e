//! How large a key may be for the server to convert it between two commands. The tool foresees it by the same rule.

/// Work is counted in the bytes that the built-in value takes, and so many more for each entry.
const WORK_PER_ENTRY: usize = 64;
/// That of one or two milliseconds.
const FREE_WORK: usize = 256 << 10;
const WORK_PER_WRITTEN_BYTE: usize = 32;
const MAX_WORK: usize = 16 << 20;

/// The most that a value of so many entries may take, if so many bytes have just been written to it. Nothing if its
/// entries alone are too many.
pub fn convertible_bytes(entries: usize, written_bytes: usize) -> Option<usize> {
    let paid = written_bytes.saturating_mul(WORK_PER_WRITTEN_BYTE).min(MAX_WORK);
    (FREE_WORK + paid).checked_sub(entries.saturating_mul(WORK_PER_ENTRY))
}

//! Hashing a command's name.

/// Every command pays for this, and clients add nothing to the tables: one multiplication is enough.
pub fn spread(word: u64) -> u64 {
    word.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(24)
}

/// From the three bytes at each end, whatever their case.
pub fn hash_of_name(name: &[u8]) -> u64 {
    let letters =
        |chunk: Option<&[u8; 3]>| chunk.map_or(0, |&[a, b, c]| u32::from_le_bytes([a, b, c, 0]) | 0x20_2020);
    spread(
        u64::from(letters(name.first_chunk())) << 32
            | u64::from(letters(name.last_chunk())) ^ (name.len() as u64) << 24,
    )
}

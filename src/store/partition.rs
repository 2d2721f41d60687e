//! The rule that spreads a collection over several keys.

use std::num::NonZeroU64;

/// `base:<n>` for the partition that `field` belongs to, or `base:{<n>}` if `tagged`.
pub fn key_for(base: &[u8], field: &[u8], total: u64, size: NonZeroU64, tagged: bool) -> Vec<u8> {
    let (open, close): (&[u8], &[u8]) = if tagged { (b":{", b"}") } else { (b":", b"") };
    [base, open, &number_for(field, total, size), close].concat()
}

/// The digits of that `n`.
pub fn number_for(field: &[u8], total: u64, size: NonZeroU64) -> Vec<u8> {
    let size = u128::from(size.get());
    if !field.is_empty() && field.iter().all(u8::is_ascii_digit) {
        divide_decimal(field, size)
    } else {
        let partitions = (2 * u128::from(total) / size).max(1);
        (u128::from(crc32fast::hash(field)) % partitions).to_string().into_bytes()
    }
}

/// Long division, because a field may have any number of digits.
fn divide_decimal(digits: &[u8], divisor: u128) -> Vec<u8> {
    let (mut quotient, mut remainder) = (Vec::new(), 0);
    for digit in digits {
        remainder = remainder * 10 + u128::from(digit - b'0');
        if remainder >= divisor || !quotient.is_empty() {
            quotient.push(b'0' + (remainder / divisor) as u8);
        }
        remainder %= divisor;
    }
    if quotient.is_empty() { b"0".to_vec() } else { quotient }
}

//! Redis Cluster's slots.

pub const SLOTS: u16 = 1 << 14;

/// The part of a name that decides its slot.
pub(crate) fn hash_tag(name: &[u8]) -> &[u8] {
    let after_brace = name.iter().position(|&byte| byte == b'{').map_or(&[][..], |open| &name[open + 1..]);
    match after_brace.iter().position(|&byte| byte == b'}') {
        Some(len @ 1..) => &after_brace[..len],
        _ => name,
    }
}

pub fn slot_of(name: &[u8]) -> u16 {
    let step = |crc: u16, &byte: &u8| crc << 8 ^ CRC16_STEPS[usize::from((crc >> 8) as u8 ^ byte)];
    hash_tag(name).iter().fold(0, step) % SLOTS
}

static CRC16_STEPS: [u16; 256] = {
    let (mut steps, mut at) = ([0; 256], 0);
    while at < 8 * 256 {
        let crc = if at % 8 == 0 { (at as u16 / 8) << 8 } else { steps[at / 8] };
        steps[at / 8] = (crc << 1) ^ ((crc >> 15) * 0x1021);
        at += 1;
    }
    steps
};

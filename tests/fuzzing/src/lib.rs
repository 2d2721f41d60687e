//! Checks that take any bytes and panic on a fault. Each is a target of `make fuzz`.

mod decoders;
mod input;
mod sequences;

pub use decoders::{folded, stored, texts, transfers};
pub use sequences::sequences;

#[cfg(test)]
mod tests {
    #[test]
    fn seeded_inputs_pass() {
        let mut rng = fastrand::Rng::with_seed(1);
        for check in [super::stored, super::folded, super::transfers, super::texts, super::sequences] {
            for _ in 0..150 {
                check(&(0..rng.usize(..120) >> rng.u32(..4)).map(|_| rng.u8(..)).collect::<Vec<_>>());
            }
        }
    }
}

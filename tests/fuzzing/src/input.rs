//! Choices drawn from the fuzzer's bytes. Past their end, everything is zero.

pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn bytes(&mut self, len: usize) -> &'a [u8] {
        self.0.split_off(..len.min(self.0.len())).unwrap_or_default()
    }

    /// Of up to eight bytes, and perhaps inverted, so that both ends of the range are likely.
    pub fn number(&mut self) -> u64 {
        let shape = self.byte();
        let number =
            self.bytes(usize::from(shape % 9)).iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
        if shape >= 0xe0 { !number } else { number }
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.number() as usize % bound.max(1)
    }

    /// Raw bytes, digits, or a little text many times over.
    pub fn text(&mut self) -> Vec<u8> {
        let shape = usize::from(self.byte());
        match shape {
            ..100 => self.bytes(shape % 40).into(),
            100..240 => (self.number() as i64).to_string().into(),
            _ => self.bytes(3).repeat(1 << (shape % 11)),
        }
    }

    /// Either chunks made of the input, or valid ones with the input as patches.
    pub fn chunks(&mut self, valid: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let mut chunks = if self.byte().is_multiple_of(4) { Vec::new() } else { valid.to_vec() };
        while !self.0.is_empty() {
            let at = self.below(chunks.len() + 1);
            if at == chunks.len() {
                chunks.push(Vec::new());
            }
            let (start, lens) = (self.below(chunks[at].len() + 1), usize::from(self.byte()));
            let end = chunks[at].len().min(start + if lens % 8 == 7 { 1 << 20 } else { lens % 8 });
            chunks[at].splice(start..end, self.bytes(lens / 8).iter().copied());
        }
        chunks
    }
}

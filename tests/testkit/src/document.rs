//! JSON that compresses as real documents do.

/// An array of objects of about 70 bytes each, which depends on the seed alone.
pub fn document(mut seed: u64, objects: usize) -> String {
    const WORDS: [&str; 8] = ["North", "field", "ton", "Saint-", "ville", "berg", "Spring", "water"];
    let object = |_| {
        seed = (seed ^ seed >> 29).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let name = [58, 55, 52].map(|shift| WORDS[(seed >> shift) as usize % 8]).concat();
        format!(
            r#"{{"name":"{name}","population":{},"is_capital":{}}}"#,
            (seed >> 20) % 90_000,
            seed >> 63 == 1
        )
    };
    format!("[{}]", (0..objects).map(object).collect::<Vec<_>>().join(","))
}

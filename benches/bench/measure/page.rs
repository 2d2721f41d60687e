//! The blocks of docs/benchmarks.md that the benchmark owns. Each lies between two lines such as
//! `<!-- bench:memory -->` and `<!-- /bench:memory -->`.

/// The names of the page's blocks.
pub fn block_names(page: &str) -> Vec<&str> {
    page.lines().filter_map(|line| line.strip_prefix("<!-- bench:")?.strip_suffix(" -->")).collect()
}

/// The page with `body` in the named block, and all else as it was.
pub fn with_block(page: &str, name: &str, body: &str) -> Result<String, String> {
    let (open, close) = (format!("<!-- bench:{name} -->"), format!("<!-- /bench:{name} -->"));
    let (before, rest) = page.split_once(&open).ok_or(format!("the page has no line {open}"))?;
    let (_, after) = (rest.split_once(&close))
        .filter(|(old, _)| block_names(old).is_empty())
        .ok_or(format!("the page has no line {close} before the next block"))?;
    Ok(format!("{before}{open}\n\n{}\n\n{close}{after}", body.trim()))
}

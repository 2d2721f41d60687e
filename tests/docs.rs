//! The manual's links lead somewhere, and the benchmark rewrites only its own blocks of its page.

#[path = "../benches/bench/measure/page.rs"]
mod page;

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use regex::Regex;

fn pattern(source: &str) -> Regex {
    Regex::new(source).unwrap()
}

fn without_code_blocks(markdown: &str) -> String {
    pattern(r"(?ms)^ *```.*?^ *```").replace_all(markdown, "").into()
}

/// The anchors that GitHub gives the page's headings.
fn anchors(markdown: &str) -> HashSet<String> {
    let mut anchors = HashSet::new();
    for heading in pattern(r"(?m)^#+ +(.*\S)").captures_iter(&without_code_blocks(markdown)) {
        let mut slug = heading[1].to_lowercase().replace(' ', "-");
        slug.retain(|letter| letter.is_alphanumeric() || "-_".contains(letter));
        // A repeated heading gets a number.
        let mut names = [slug.clone()].into_iter().chain((1..).map(|n| format!("{slug}-{n}")));
        anchors.extend(names.find(|name| !anchors.contains(name)));
    }
    anchors
}

/// Where the page's links, images and link definitions point.
fn targets(markdown: &str) -> Vec<String> {
    let prose = pattern("`[^`]*`").replace_all(&without_code_blocks(markdown), "code").into_owned();
    pattern(r"(?m)(?:\]\(|^\[[^\]]+\]: +)([^\s)]+)")
        .captures_iter(&prose)
        .map(|link| link[1].into())
        .collect()
}

/// Links to other sites are not followed.
fn dead_links(page: &Path) -> Vec<String> {
    let is_alive = |target: &str| {
        let (file, anchor) = target.split_once('#').unwrap_or((target, ""));
        let file = if file.is_empty() { page.into() } else { page.parent().unwrap().join(file) };
        let has_anchor = || fs::read_to_string(&file).is_ok_and(|text| anchors(&text).contains(anchor));
        file.exists() && (anchor.is_empty() || has_anchor())
    };
    let mut targets = targets(&fs::read_to_string(page).unwrap());
    targets.retain(|target| !target.contains(':') && !is_alive(target));
    targets
}

#[test]
fn no_link_in_the_manual_is_dead() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages: Vec<PathBuf> = docs
        .filter(|path| path.extension().is_some_and(|it| it == "md"))
        .chain([root.join("README.md")])
        .collect();
    assert!(pages.len() > 1);
    let dead: Vec<String> = (pages.iter())
        .flat_map(|page| dead_links(page).into_iter().map(move |link| format!("{}: {link}", page.display())))
        .collect();
    assert!(dead.is_empty(), "dead links:\n{}", dead.join("\n"));
}

#[test]
fn each_kind_of_dead_link_is_found() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("b.md"), "# `HSET`, and more\n# Twice\n# Twice\n```\n# Code\n```\n")
        .unwrap();
    let page = folder.path().join("a.md");
    let alive = "# Top\n[a](#top) [b](b.md) [c](b.md#hset-and-more) [d](b.md#twice-1) [e](https://example.com) `[f](no)` [NX]";
    let dead = "[a](#gone) [b](c.md) [c](b.md#code) ![d](c.svg)\n\n[e]: nowhere.md\n\n| x |\n|---|\n| [f](b.md#twice-2) |";
    fs::write(&page, format!("{alive}\n\n{dead}\n")).unwrap();
    assert_eq!(dead_links(&page), ["#gone", "c.md", "b.md#code", "c.svg", "nowhere.md", "b.md#twice-2"]);
}

#[test]
fn the_benchmark_rewrites_one_block_and_nothing_else() {
    let other = "between\n<!-- bench:a-b -->\nkept\n<!-- /bench:a-b -->\nafter\n";
    let old = format!("before\n<!-- bench:a -->\nold\n<!-- /bench:a -->\n{other}");
    let new = page::with_block(&old, "a", "new\n").unwrap();
    assert_eq!(new, format!("before\n<!-- bench:a -->\n\nnew\n\n<!-- /bench:a -->\n{other}"));
    assert_eq!(page::block_names(&new), ["a", "a-b"]);
    assert!(page::with_block(&old, "b", "new").is_err());
    // A misplaced end would swallow the other block and the prose around it.
    assert!(page::with_block(&format!("<!-- bench:a -->\n{other}<!-- /bench:a -->\n"), "a", "new").is_err());
}

//! Real JSON documents of a kilobyte or two, which any machine that has built this project has at hand.

use std::path::{Path, PathBuf};

use super::entries::Entries;
use super::random::seeded;

/// Enough for a benchmark, however much else the machine has built.
const MAX_DOCUMENTS: usize = 10_000;

fn add_documents(path: &Path, documents: &mut Vec<Vec<u8>>) {
    for child in path.read_dir().into_iter().flatten().flatten() {
        add_documents(&child.path(), documents);
    }
    let items = std::fs::read(path).unwrap_or_default();
    documents.extend(items.split(|&byte| byte == 0).filter(|item| item.starts_with(b"{\"")).map(Vec::from));
}

/// The version records in Cargo's cache of its index, in a random order.
pub fn records() -> Option<Entries> {
    let home = std::env::var_os("CARGO_HOME")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".cargo")))?;
    let mut documents = Vec::new();
    for index in home.join("registry/index").read_dir().ok()?.flatten() {
        add_documents(&index.path().join(".cache"), &mut documents);
    }
    documents.sort();
    seeded().shuffle(&mut documents);
    let entries: Entries =
        documents.iter().take(MAX_DOCUMENTS).enumerate().map(|(id, it)| (id.to_string(), it)).collect();
    (!entries.is_empty()).then_some(entries)
}

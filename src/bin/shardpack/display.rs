//! Everything that reaches the terminal. Names come from the server and may hold anything.

use std::fmt::Write;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub struct Report {
    pub json: serde_json::Value,
    pub text: String,
    pub succeeded: bool,
}

/// Hides the passwords, and the parts of a URL that can hold one: up to its last `@`, and its query.
pub fn without_credentials(text: &str, passwords: &[String]) -> String {
    let hide = |line: &str| {
        let Some((start, rest)) = line.split_once("://") else { return line.into() };
        let (login, rest) = rest.rsplit_once('@').map_or(("", rest), |(_, host)| ("***@", host));
        match rest.split_once('?') {
            Some((place, query)) => {
                format!("{start}://{login}{place}?***{}", &query[query.trim_end().len()..])
            }
            None => format!("{start}://{login}{rest}"),
        }
    };
    let text: String = text.split_inclusive('\n').map(hide).collect();
    passwords
        .iter()
        .filter(|password| !password.is_empty())
        .fold(text, |text, password| text.replace(password, "***"))
}

pub fn size(bytes: u64) -> String {
    match bytes {
        ..1000 => format!("{bytes} B"),
        1000..1_000_000 => format!("{:.1} KB", bytes as f64 / 1e3),
        1_000_000..1_000_000_000 => format!("{:.1} MB", bytes as f64 / 1e6),
        _ => format!("{:.2} GB", bytes as f64 / 1e9),
    }
}

/// Columns padded to their widest cell. The first row is the header.
pub fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    let mut text = String::new();
    for row in rows {
        row.iter().zip(&widths).for_each(|(cell, width)| _ = write!(text, "{cell:width$}  "));
        text.truncate(text.trim_end().len());
        text.push('\n');
    }
    text
}

/// Shown on standard error, and only if that is a terminal.
pub fn progress(activity: &'static str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%, {eta} left");
    let bar = ProgressBar::new(length).with_message(activity).with_finish(ProgressFinish::AndClear);
    bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

//! Real data from a tab-separated file.

use std::collections::HashSet;
use std::path::Path;
use std::process::Command;

use super::entries::Entries;

/// Reads one entry per line after the header. The value is the comma-separated `columns` joined by `joint`.
pub fn read(path: &Path, field: Option<&str>, columns: Option<&str>, joint: u8) -> Result<Entries, String> {
    let text = contents(path)?;
    let mut lines = text
        .split(|&byte| byte == b'\n')
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line))
        .zip(1..)
        .filter(|(line, _)| !line.is_empty())
        .map(|(line, number)| (line.split(|&byte| byte == b'\t').collect::<Vec<_>>(), number));

    let (header, _) = lines.next().ok_or("the file is empty")?;
    let position = |name: &str| {
        header.iter().position(|column| *column == name.as_bytes()).ok_or_else(|| {
            format!("no column `{name}` among: {}", String::from_utf8_lossy(&header.join(&b' ')))
        })
    };
    let field_column = field.map_or(Ok(0), position)?;
    let value_columns: Vec<usize> = match columns {
        Some(names) => names.split(',').map(position).collect::<Result<_, _>>()?,
        None => (0..header.len()).filter(|&column| column != field_column).collect(),
    };

    let mut entries = Entries::default();
    let mut seen = HashSet::new();
    for (cells, number) in lines {
        if cells.len() != header.len() {
            return Err(format!("line {number} has {} columns, not {}", cells.len(), header.len()));
        }
        if !seen.insert(cells[field_column]) {
            return Err(format!(
                "line {number} repeats a field; pick a column of unique values with --field"
            ));
        }
        let value: Vec<&[u8]> = value_columns.iter().map(|&column| cells[column]).collect();
        entries.push(cells[field_column], value.join(&joint));
    }
    if entries.is_empty() {
        return Err("the file has only a header".into());
    }
    Ok(entries)
}

fn contents(path: &Path) -> Result<Vec<u8>, String> {
    if path.extension().is_none_or(|extension| extension != "gz") {
        return std::fs::read(path).map_err(|error| error.to_string());
    }
    let output = Command::new("gzip").args(["-dc", "--"]).arg(path).output();
    let output = output.map_err(|error| format!("cannot run gzip: {error}"))?;
    if output.status.success() {
        Ok(output.stdout)
    } else {
        Err(String::from_utf8_lossy(&output.stderr).trim().into())
    }
}

//! Markdown tables.

use std::fmt;

use super::program::Program;

const ABSENT: &str = "-";

/// A cell with three digits or more, for a figure that may not have been measured.
pub fn figure(value: impl Into<Option<f64>>) -> String {
    value.into().map_or(ABSENT.into(), |value| {
        let magnitude = if value == 0.0 { 0.0 } else { value.abs().log10().floor() };
        // Below 1, two digits say enough.
        let decimals = if magnitude < 0.0 { 1.0 - magnitude } else { 2.0 - magnitude };
        format!("{value:.*}", decimals as usize)
    })
}

/// Our figure and the baseline's, from one server.
#[derive(Clone, Copy)]
pub struct Pair {
    pub baseline: Option<f64>,
    pub ours: f64,
}

impl Pair {
    pub fn ratio(self) -> Option<f64> {
        self.baseline.map(|baseline| self.ours / baseline)
    }

    /// The ratio is bold where we lose.
    fn cells(self) -> [String; 3] {
        let ratio = figure(self.ratio());
        let lost = ratio.parse().is_ok_and(|shown: f64| shown > 1.0);
        [figure(self.baseline), figure(self.ours), if lost { format!("**{ratio}**") } else { ratio }]
    }
}

pub struct Table {
    title: String,
    /// The header, then the body.
    rows: Vec<Vec<String>>,
    /// The columns from this one on hold figures, and are aligned to the right.
    first_figure: usize,
}

impl Table {
    pub fn new(title: &str, columns: &[&str]) -> Self {
        Self {
            title: title.into(),
            rows: vec![columns.iter().map(|&name| name.into()).collect()],
            first_figure: 1,
        }
    }

    pub fn of_text(title: &str, columns: &[&str]) -> Self {
        Self { first_figure: columns.len(), ..Self::new(title, columns) }
    }

    /// A table to fill with [`Table::versus_row`]: the baseline, ours and their ratio, for each server.
    pub fn versus(title: &str, servers: &[Program]) -> Self {
        let columns = servers.iter().flat_map(|server| [server.name.as_str(), "Ours", "Ratio"]);
        Self::new(title, &[""].into_iter().chain(columns).collect::<Vec<_>>())
    }

    pub fn row(&mut self, label: &str, cells: impl IntoIterator<Item = String>) {
        let row: Vec<String> = [label.into()].into_iter().chain(cells).collect();
        assert_eq!(row.len(), self.rows[0].len(), "a cell for each column");
        self.rows.push(row);
    }

    pub fn versus_row(&mut self, label: &str, pairs: impl IntoIterator<Item = Pair>) {
        self.row(label, pairs.into_iter().flat_map(Pair::cells));
    }

    pub fn is_empty(&self) -> bool {
        self.rows.len() == 1
    }
}

/// Pads the cells, so that the table reads well in a terminal too.
impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let width =
            |column: usize| self.rows.iter().map(|row| row[column].chars().count()).fold(3, usize::max);
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        writeln!(out, "{}:\n", self.title)?;
        for (index, row) in self.rows.iter().enumerate() {
            for (column, (cell, &width)) in row.iter().zip(&widths).enumerate() {
                if column < self.first_figure {
                    write!(out, "| {cell:<width$} ")?;
                } else {
                    write!(out, "| {cell:>width$} ")?;
                }
            }
            writeln!(out, "|")?;
            if index == 0 {
                for (column, width) in widths.iter().enumerate() {
                    let end = if column < self.first_figure { '-' } else { ':' };
                    write!(out, "|{}{end}", "-".repeat(width + 1))?;
                }
                writeln!(out, "|")?;
            }
        }
        Ok(())
    }
}

//! Markdown tables, and the verdicts in them.

/// Upper bounds on a figure: the one it must keep, and the one that tuning works toward.
#[derive(Clone, Copy)]
pub struct Target {
    must: f64,
    aim: Option<f64>,
}

impl Target {
    /// An `Option` because that is what rows hold: some have no target.
    pub const fn new(must: f64, aim: f64) -> Option<Self> {
        Some(Self { must, aim: Some(aim) })
    }

    pub const fn must(must: f64) -> Option<Self> {
        Some(Self { must, aim: None })
    }
}

const ABSENT: &str = "-";

/// A cell for a figure that may not have been measured.
pub fn figure(value: impl Into<Option<f64>>, decimals: usize) -> String {
    value.into().map_or(ABSENT.into(), |value| format!("{value:.decimals$}"))
}

pub struct Table {
    /// The header, then the body.
    rows: Vec<Vec<String>>,
    met: usize,
    missed: Vec<String>,
}

impl Table {
    pub fn new(columns: &[&str]) -> Self {
        Self { rows: vec![columns.iter().map(|&name| name.into()).collect()], met: 0, missed: Vec::new() }
    }

    /// A table to fill with `judged_row`.
    pub fn judged(columns: &[&str]) -> Self {
        Self::new(&[columns, &["Must", "Aim", "Result"]].concat())
    }

    pub fn row(&mut self, cells: Vec<String>) {
        assert_eq!(cells.len(), self.rows[0].len(), "a cell for each column");
        self.rows.push(cells);
    }

    /// Adds `cells`, then the target and how `value` stands against it.
    pub fn judged_row(&mut self, mut cells: Vec<String>, value: Option<f64>, target: Option<Target>) {
        let verdict = match value.zip(target) {
            None => ABSENT,
            Some((value, target)) if value <= target.must => {
                self.met += 1;
                if target.aim.is_some_and(|aim| value <= aim) { "met, aim too" } else { "met" }
            }
            Some(_) => {
                self.missed.push(cells[0].clone());
                "MISS"
            }
        };
        let bounds = [target.map(|target| target.must), target.and_then(|target| target.aim)];
        cells.extend(bounds.map(|bound| bound.map_or(ABSENT.into(), |bound| bound.to_string())));
        cells.push(verdict.into());
        self.row(cells);
    }

    /// Pads the cells, so that the table reads well in a terminal too.
    pub fn print(&self) {
        let width =
            |column: usize| self.rows.iter().map(|row| row[column].chars().count()).fold(3, usize::max);
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        for (index, row) in self.rows.iter().enumerate() {
            print!("| {:<1$} |", row[0], widths[0]);
            row.iter().zip(&widths).skip(1).for_each(|(cell, width)| print!(" {cell:>width$} |"));
            println!();
            if index == 0 {
                print!("|{}|", "-".repeat(widths[0] + 2));
                widths[1..].iter().for_each(|width| print!("{}:|", "-".repeat(width + 1)));
                println!();
            }
        }
    }
}

/// Prints each table as it is finished, and keeps the score.
#[derive(Default)]
pub struct Report {
    met: usize,
    missed: Vec<String>,
}

impl Report {
    /// A table without rows is left out.
    pub fn add(&mut self, title: &str, table: Table) {
        if table.rows.len() == 1 {
            return;
        }
        println!("\n### {title}\n");
        table.print();
        self.met += table.met;
        self.missed.extend(table.missed.iter().map(|row| format!("{row} ({title})")));
    }

    pub fn print_summary(&self) {
        println!("\n{} of {} Must targets met.", self.met, self.met + self.missed.len());
        self.missed.iter().for_each(|row| println!("- MISS: {row}"));
    }
}

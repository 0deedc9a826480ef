//! Columns for people.

use std::fmt;

/// Someone else's text, with whatever could steer a terminal spelt out.
pub fn printable(text: &str) -> String {
    let mut printable = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() { printable.extend(c.escape_debug()) } else { printable.push(c) }
    }
    printable
}

/// Rows whose columns line up.
pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new<const N: usize>(header: [&str; N]) -> Self {
        Self(vec![header.map(String::from).into()])
    }

    pub fn row<const N: usize>(&mut self, cells: [&str; N]) {
        self.0.push(cells.map(printable).into());
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width =
            |column: usize| self.0.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max();
        let widths: Vec<usize> = (0..).map_while(width).collect();
        for row in &self.0 {
            // `format!` panics on a width beyond 65535.
            let padded = |(cell, width): (&String, usize)| {
                cell.clone() + &" ".repeat(width + 2 - cell.chars().count())
            };
            let line: String = row.iter().zip(widths.iter().copied()).map(padded).collect();
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

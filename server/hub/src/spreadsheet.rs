//! CSV in which users' text stays text, also in a spreadsheet.

use serde_json::Value as Json;

/// Puts an apostrophe before what a spreadsheet would take for a formula, a number, a date or a Boolean.
pub fn as_text(text: &str) -> String {
    let is_formula = |text: &str| text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    // Where the list separator is a semicolon, each one begins a cell.
    let pieces = text.split(';').map(|piece| {
        let piece = piece.replace(char::is_control, " ");
        if is_formula(piece.trim_start_matches([' ', '"'])) { format!("'{piece}") } else { piece }
    });
    let text = pieces.collect::<Vec<_>>().join(";");
    let is_numeric = text.starts_with(|c: char| c.is_ascii_digit() || ".(".contains(c))
        && text.chars().all(|c| c.is_ascii_digit() || ".,-+/:% eE()".contains(c));
    let is_flag = ["true", "false"].iter().any(|flag| text.eq_ignore_ascii_case(flag));
    if is_numeric || is_flag { format!("'{text}") } else { text }
}

/// Tells Excel that a file is UTF-8.
pub const BYTE_ORDER_MARK: &str = "\u{feff}";

/// Rows of JSON values as CSV. Numbers stay numbers, text stays text, and `null` is an empty cell.
pub fn csv(rows: impl IntoIterator<Item = Vec<Json>>) -> String {
    let mut writer =
        csv::WriterBuilder::new().flexible(true).terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    for row in rows {
        let cells = row.iter().map(|cell| match cell {
            Json::Null => String::new(),
            Json::String(text) => as_text(text),
            other => other.to_string(),
        });
        // Writing to memory cannot fail.
        let _ = writer.write_record(cells);
    }
    String::from_utf8(writer.into_inner().unwrap_or_default()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::as_text;

    #[test]
    fn only_what_a_spreadsheet_would_change_is_marked_as_text() {
        for text in ["=1+1", "+X limit", "-", "@SUM(A1)", " =1", "01-02", "1E3", "007", "1.10", "TRUE"] {
            assert_eq!(as_text(text), format!("'{text}"));
        }
        for text in ["0x010A", "P701.1-3", "E1", "%", "1/s", "32-bit count", "On; or off", ""] {
            assert_eq!(as_text(text), text);
        }
        assert_eq!(as_text("a;=1\n=2"), "a;'=1 =2");
    }
}

//! Entries as CSV, for the API and the command line alike.

use serde_json::Value as Json;

use crate::spreadsheet::{BYTE_ORDER_MARK, csv};

const COLUMNS: [&str; 12] = [
    "id",
    "timestamp",
    "device",
    "kind",
    "code",
    "text",
    "severity",
    "user",
    "source",
    "result",
    "detail",
    "capture",
];

/// The start of a file of entries.
pub fn csv_header() -> String {
    format!("{BYTE_ORDER_MARK}{}", csv([COLUMNS.map(Json::from).into()]))
}

/// A row for each of these entries, which are in the API's form.
pub fn csv_rows(entries: &[Json]) -> String {
    csv(entries.iter().map(|entry| COLUMNS.map(|column| entry[column].clone()).into()))
}

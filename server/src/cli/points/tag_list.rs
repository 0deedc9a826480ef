//! `points --csv`.

use drivegate_core::{Class, DataType, Profile, Range, Value};
use drivegate_nodeset::Namespace;

const COLUMNS: [&str; 8] = ["path", "ref", "type", "unit", "access", "min", "max", "description"];

struct Tag<'a> {
    path: String,
    reference: Option<&'a str>,
    data_type: DataType,
    unit: Option<&'a str>,
    access: Option<Class>,
    range: Option<Range>,
    description: &'a str,
}

/// A row for each point; for a device also its node ids, and a row for each command's tag.
pub fn csv(profile: &Profile, device: Option<&str>) -> anyhow::Result<Vec<u8>> {
    let points = profile.points.iter().map(|point| Tag {
        path: point.path.clone(),
        reference: point.reference.as_deref(),
        data_type: point.data_type,
        unit: point.unit.as_deref(),
        access: point.access,
        range: point.range,
        description: &point.description,
    });
    let commands = profile.commands.iter().filter(|command| device.is_some() && command.has_tag());
    let commands = commands.map(|command| Tag {
        path: command.tag_path(),
        reference: None,
        data_type: command.tag_type(),
        unit: command.arguments.first().and_then(|argument| argument.unit.as_deref()),
        access: command.access,
        range: command.arguments.first().and_then(|argument| argument.range),
        description: &command.description,
    });

    let mut writer = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(Vec::new());
    writer.write_record(COLUMNS.into_iter().chain(device.map(|_| "node_id")))?;
    for tag in points.chain(commands) {
        let number = |number: Option<f64>| number.map(|n| Value::Float(n).to_string()).unwrap_or_default();
        let node_id =
            device.map(|device| format!("nsu={};s={device}/{}", Namespace::Devices.uri(), tag.path));
        let cells = [
            tag.path,
            as_text(tag.reference.unwrap_or_default()),
            tag.data_type.to_string(),
            as_text(tag.unit.unwrap_or_default()),
            Class::name_of(tag.access).into(),
            number(tag.range.map(|range| range.min)),
            number(tag.range.map(|range| range.max)),
            as_text(tag.description),
        ];
        writer.write_record(cells.into_iter().chain(node_id))?;
    }
    Ok(writer.into_inner()?)
}

/// Puts an apostrophe before what a spreadsheet would take for a formula, a number, a date or a Boolean.
fn as_text(text: &str) -> String {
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

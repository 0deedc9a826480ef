//! `points --csv`.

use drivegate_core::{Class, DataType, Profile, Range, Value};
use drivegate_hub::spreadsheet::as_text;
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

//! One capture, and the forms in which it is given out.

use chrono::DateTime;
use drivegate_core::{DataType, Point};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json, json};

use crate::json::{from_number, timestamp};
use crate::scans::{PastCommand, Row};
use crate::spreadsheet;

/// The trigger of a capture that somebody asked for.
pub const ON_DEMAND: &str = "on_demand";

/// What a list tells of a capture.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct About {
    /// That of the journal's entry that began it; 0 for one that is not kept.
    pub id: i64,
    /// The device's name.
    pub device: String,
    /// The trigger's time, in microseconds since 1970.
    pub micros: i64,
    /// The kind of that entry, or `on_demand`.
    pub trigger: String,
    /// The alarm's code, or 0.
    pub code: i64,
    /// That entry's text.
    pub text: String,
    /// Every entry that it is the capture of: an alarm that comes while one is being taken joins it.
    pub entries: Vec<i64>,
}

impl About {
    /// `id`, `time`, `trigger`, `code` and `text`.
    pub fn to_json(&self) -> Map<String, Json> {
        let time = DateTime::from_timestamp_micros(self.micros).map(timestamp);
        let id = Some(self.id).filter(|&id| id != 0);
        let fields = [
            ("id", json!(id)),
            ("time", json!(time)),
            ("trigger", json!(self.trigger)),
            ("code", json!(self.code)),
            ("text", json!(self.text)),
        ];
        fields.into_iter().map(|(key, value)| (key.into(), value)).collect()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Column {
    path: String,
    is_flag: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Command {
    time: f64,
    command: String,
    user: String,
    source: String,
    result: String,
}

/// Values and commands, with their times in seconds from the trigger. It is stored as its JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Capture {
    /// What it is of.
    pub about: About,
    columns: Vec<Column>,
    rows: Vec<Row>,
    commands: Vec<Command>,
}

impl Capture {
    pub(super) fn new<'a>(about: About, points: impl Iterator<Item = &'a Point>) -> Self {
        let column = |point: &Point| Column {
            path: point.path.clone(),
            is_flag: point.data_type == DataType::Boolean,
        };
        Self { about, columns: points.map(column).collect(), rows: Vec::new(), commands: Vec::new() }
    }

    /// Adds rows and commands whose times are on the clock that had `zero` at the trigger.
    pub(super) fn extend<'a>(
        &mut self,
        zero: f64,
        rows: impl IntoIterator<Item = Row>,
        commands: impl Iterator<Item = &'a PastCommand>,
    ) {
        let relative = |time: f64| ((time - zero) * 1e6).round() / 1e6;
        self.rows.extend(rows.into_iter().map(|(time, changes)| (relative(time), changes)));
        self.commands.extend(commands.map(|past| Command {
            time: relative(past.time),
            command: past.what.to_string(),
            user: past.user.to_string(),
            source: past.source.into(),
            result: past.result.into(),
        }));
    }

    /// Each row's time, and the value that each column had then.
    fn table(&self) -> impl Iterator<Item = (f64, Vec<Json>)> {
        let mut values = vec![Json::Null; self.columns.len()];
        self.rows.iter().map(move |(time, changes)| {
            for &(place, value) in changes {
                if let Some((cell, column)) =
                    values.get_mut(usize::from(place)).zip(self.columns.get(usize::from(place)))
                {
                    *cell = value.map_or(Json::Null, |value| {
                        if column.is_flag { json!(value != 0.0) } else { from_number(value) }
                    });
                }
            }
            (*time, values.clone())
        })
    }

    /// As [`About::to_json`], with `device`, `times`, `values` and `commands`.
    pub fn to_json(&self) -> Json {
        let (mut times, mut columns) = (Vec::new(), vec![Vec::new(); self.columns.len()]);
        for (time, values) in self.table() {
            times.push(time);
            columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
        }
        let values = self
            .columns
            .iter()
            .zip(columns)
            .map(|(column, values)| (column.path.clone(), Json::Array(values)));
        let mut object = self.about.to_json();
        object.insert("device".into(), json!(self.about.device));
        object.insert("times".into(), json!(times));
        object.insert("values".into(), Json::Object(values.collect()));
        object.insert("commands".into(), json!(self.commands));
        object.into()
    }

    /// A row for each time. Its last cell has the commands that got their results since the row before.
    pub fn to_csv(&self) -> String {
        let paths = self.columns.iter().map(|column| column.path.as_str());
        let header = ["time"].into_iter().chain(paths).chain(["commands"]).map(Json::from).collect();
        let mut commands = self.commands.iter().peekable();
        // A silent drive adds no rows, but commands to it go on.
        let last_row = self.rows.last().map_or(f64::MIN, |(time, _)| *time);
        let late = self.commands.iter().map(|command| command.time).filter(|&time| time > last_row);
        let late = late.map(|time| (time, vec![Json::Null; self.columns.len()]));
        let rows = self.table().chain(late).map(|(time, values)| {
            let due = std::iter::from_fn(|| commands.next_if(|command| command.time <= time));
            let due: Vec<_> = due
                .map(|Command { command, user, result, .. }| format!("{command} by {user}: {result}"))
                .collect();
            [json!(time)].into_iter().chain(values).chain([json!(due.join(" / "))]).collect()
        });
        spreadsheet::csv([header].into_iter().chain(rows))
    }
}

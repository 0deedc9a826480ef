//! A device's parameters as last read, so that a change shows even across a restart.

use std::collections::BTreeMap;
use std::sync::Arc;

use drivegate_core::{Point, Value};
use serde::Serializer;
use serde_json::Value as Json;

use super::backlog::Backlog;
use super::entry::{Entry, clipped};
use super::kind::Kind;
use super::layout::Layout;
use crate::device::Device;
use crate::json;
use crate::packed::PackedValues;

/// The last known value of each parameter.
#[derive(Clone)]
pub struct Parameters {
    pub layout: Arc<Layout>,
    /// The writer shares them while it saves, which is seldom long enough to need a copy.
    values: Arc<PackedValues>,
    /// For each that has changed in this run, the value that it had first.
    first_values: BTreeMap<usize, Value>,
}

impl Parameters {
    fn points(&self) -> impl Iterator<Item = &Point> {
        self.layout.parameters.iter().map(|&id| &self.layout.profile.points[id])
    }

    pub fn to_json(&self) -> String {
        let known = self
            .points()
            .enumerate()
            .filter_map(|(index, point)| Some((&point.path, self.values.get(index)?)));
        let mut text = Vec::new();
        let _ = serde_json::Serializer::new(&mut text)
            .collect_map(known.map(|(path, value)| (path, json::from_value(&value))));
        String::from_utf8(text).unwrap_or_default()
    }

    pub fn from_json(layout: Arc<Layout>, text: &str) -> Self {
        let by_path: BTreeMap<&str, Json> = serde_json::from_str(text).unwrap_or_default();
        let mut values = PackedValues::new(layout.parameters.len());
        for (index, &id) in layout.parameters.iter().enumerate() {
            let stored = by_path.get(layout.profile.points[id].path.as_str());
            values.replace(index, stored.and_then(|stored| json::to_value(stored).ok()).as_ref());
        }
        Self { layout, values: values.into(), first_values: BTreeMap::new() }
    }

    /// Journals how the first values of this run differ from those of the last, which could not be read before.
    pub fn catch_up(&mut self, device: &str, stored: &str, backlog: &mut Backlog) {
        let earlier = Self::from_json(self.layout.clone(), stored);
        for (index, point) in earlier.points().enumerate() {
            let Some(old) = &earlier.values.get(index) else { continue };
            let present = &self.values.get(index).unwrap_or_else(|| old.clone());
            Arc::make_mut(&mut self.values).replace(index, Some(present));
            let first = self.first_values.get(&index).unwrap_or(present);
            if first != old {
                let detail =
                    "changed before the first reading of this run, when the journal could not be read".into();
                backlog.push(Entry { detail, ..change(device, point, old, first) });
            }
        }
    }

    /// Takes the present value of the layout's parameter `index`, and journals a change. True if it is new.
    pub fn compare(&mut self, device: &Device, index: usize, backlog: &mut Backlog) -> bool {
        let id = self.layout.parameters[index];
        let sample = device.sample(id);
        // JSON cannot hold NaN, which would also differ from itself.
        let Some(new) = sample.good().filter(|value| value.as_f64().is_none_or(f64::is_finite)) else {
            return false;
        };
        match Arc::make_mut(&mut self.values).replace(index, Some(new)) {
            Some(old) if old == *new => return false,
            Some(old) => {
                let entry = change(device.name(), &device.profile().points[id], &old, new);
                self.first_values.entry(index).or_insert(old);
                let (caller, detail) = device.authors.lock().explain(device.profile(), id, new);
                let (user, source) = caller.map_or_else(Default::default, |caller| {
                    (clipped(&caller.user), caller.interface().into())
                });
                backlog.push(Entry { user, source, detail: clipped(&detail), ..entry });
            }
            None => {}
        }
        true
    }
}

fn change(device: &str, point: &Point, old: &Value, new: &Value) -> Entry {
    let unit = point.unit.as_ref().map(|unit| format!(" {unit}")).unwrap_or_default();
    Entry::new(device, Kind::ParameterChanged, &format!("{} changed from {old} to {new}{unit}", point.path))
}

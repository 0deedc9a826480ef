//! A device's parameters as last read, so that a change shows even across a restart.

use std::collections::BTreeMap;
use std::sync::Arc;

use drivegate_core::{Point, Value};
use serde_json::Value as Json;

use super::backlog::Backlog;
use super::entry::{Entry, Kind};
use super::layout::Layout;
use crate::device::Device;
use crate::json;

/// The last known value of each parameter.
#[derive(Clone)]
pub struct Parameters {
    pub layout: Arc<Layout>,
    values: Vec<Option<Value>>,
}

impl Parameters {
    fn points(&self) -> impl Iterator<Item = &Point> {
        self.layout.parameters.iter().map(|&id| &self.layout.profile.points[id])
    }

    pub fn to_json(&self) -> String {
        let known =
            self.points().zip(&self.values).filter_map(|(point, value)| Some((&point.path, value.as_ref()?)));
        let by_path: BTreeMap<_, _> = known.map(|(path, value)| (path, json::from_value(value))).collect();
        serde_json::to_string(&by_path).unwrap_or_default()
    }

    pub fn from_json(layout: Arc<Layout>, text: &str) -> Self {
        let by_path: BTreeMap<&str, Json> = serde_json::from_str(text).unwrap_or_default();
        let empty = Self { layout, values: Vec::new() };
        let values =
            empty.points().map(|point| json::to_value(by_path.get(point.path.as_str())?).ok()).collect();
        Self { values, ..empty }
    }

    /// Takes the present value of the layout's parameter `index`, and journals a change. True if it is new.
    pub fn compare(&mut self, device: &Device, index: usize, backlog: &mut Backlog) -> bool {
        let id = self.layout.parameters[index];
        let sample = device.sample(id);
        // JSON cannot hold NaN, which would also differ from itself.
        let Some(new) = sample.good().filter(|value| value.as_f64().is_none_or(f64::is_finite)) else {
            return false;
        };
        match self.values[index].replace(new.clone()) {
            Some(old) if old == *new => return false,
            Some(old) => {
                let point = &device.profile().points[id];
                let unit = point.unit.as_ref().map(|unit| format!(" {unit}")).unwrap_or_default();
                let text = format!("{} changed from {old} to {new}{unit}", point.path);
                backlog.push(Entry::new(device.name(), Kind::ParameterChanged, &text));
            }
            None => {}
        }
        true
    }
}

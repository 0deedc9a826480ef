//! Joins the console's modules into one script and its styles into one sheet. A browser fetches only six
//! files at a time, and learns of a module only from the one that imports it.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::{env, fs};

/// A later one overrides an earlier.
const STYLES: [&str; 6] = [
    "uplot/uPlot.min.css",
    "console/base.css",
    "console/frame.css",
    "console/pages.css",
    "console/drive.css",
    "console/chart.css",
];
/// None of these can be assigned again, so an importer's copy stays right.
const EXPORTS: [&str; 4] = ["async function ", "function ", "const ", "class "];

fn main() -> Result<(), String> {
    let mut script = read("uplot/uPlot.iife.min.js")? + "\nconst modules = {};\n";
    add_module("main.js", &mut script, &mut BTreeMap::new())?;
    let sheet = STYLES.map(read).into_iter().collect::<Result<Vec<_>, _>>()?.join("\n");
    let folder = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default());
    fs::write(folder.join("console.js"), script)
        .and_then(|()| fs::write(folder.join("console.css"), sheet))
        .map_err(|error| format!("cannot write in {}: {error}", folder.display()))
}

fn read(path: &str) -> Result<String, String> {
    println!("cargo::rerun-if-changed={path}");
    fs::read_to_string(path).map_err(|error| format!("cannot read {path}: {error}"))
}

/// Adds what a module imports and then the module, each in a scope of its own and in the order in which a
/// browser would run them. `seen` says of each module that has been begun whether it is finished.
fn add_module(name: &str, script: &mut String, seen: &mut BTreeMap<String, bool>) -> Result<(), String> {
    match seen.get(name) {
        Some(true) => return Ok(()),
        Some(false) => return Err(format!("{name} imports itself in a circle")),
        None => seen.insert(name.into(), false),
    };
    let (source, mut body, mut exports) = (read(&format!("console/{name}"))?, String::new(), Vec::new());
    let mut lines = source.lines();
    while let Some(line) = lines.next() {
        let unknown = || format!("{name} has a form that build.rs cannot join: {line}");
        if line.starts_with("import ") {
            let mut statement = line.to_owned();
            while !statement.ends_with(';') {
                statement += lines.next().ok_or_else(unknown)?;
            }
            let (names, module) = parse_import(&statement).ok_or_else(unknown)?;
            add_module(module, script, seen)?;
            body += &format!("const {{{names}}} = modules[{module:?}];");
        } else if let Some(declaration) = line.strip_prefix("export ") {
            let named = EXPORTS.iter().find_map(|keyword| declaration.strip_prefix(keyword));
            let own = named.and_then(|named| named.split([' ', '(']).next()).filter(|own| is_name(own));
            exports.push(own.ok_or_else(unknown)?);
            body += declaration;
        } else {
            body += line;
        }
        body.push('\n');
    }
    *script +=
        &format!("modules[{name:?}] = (() => {{\n{body}return {{ {} }};\n}})();\n", exports.join(", "));
    seen.insert(name.into(), true);
    Ok(())
}

/// The names and the file of `import { a, b } from "./file.js";`.
fn parse_import(statement: &str) -> Option<(&str, &str)> {
    let parts = statement.strip_prefix("import {")?.strip_suffix("\";")?.split_once("} from \"./");
    parts.filter(|(names, _)| names.split(',').all(|name| is_name(name.trim())))
}

fn is_name(text: &str) -> bool {
    text.chars().all(|c| c.is_alphanumeric() || c == '_')
}

//! NodeSet2 XML (OPC 10000-6, annex F), one node a line.

use std::fmt::{self, Display};
use std::io::{self, Write};

use crate::di::{DI_PUBLISHED, DI_VERSION};
use crate::handle::Handle;
use crate::id::{Id, Key, Namespace};
use crate::names::Text;
use crate::node::{Constant, Kind, Source};
use crate::site::Site;
use crate::units::UNECE_URI;
use crate::{MODEL_PUBLISHED, MODEL_VERSION, ua};

/// What a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// The subset of DI, for a tool that lacks the official file.
    Di,
    /// The types. They need DI.
    Types,
    /// The devices with their types. They need DI.
    Site,
}

impl Part {
    /// The file's namespace table, from index 1.
    fn namespaces(self) -> &'static [Namespace] {
        match self {
            Self::Di => &[Namespace::Di],
            Self::Types => &[Namespace::Di, Namespace::Model],
            Self::Site => &[Namespace::Di, Namespace::Model, Namespace::Devices],
        }
    }

    fn defines(self, namespace: Namespace) -> bool {
        self.namespaces().contains(&namespace) && (namespace != Namespace::Di || self == Self::Di)
    }
}

/// Writes one part of `site`.
pub fn write(site: &Site, part: Part, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, r#"<?xml version="1.0" encoding="utf-8"?>"#)?;
    writeln!(out, "<!-- Written by `drivegate nodeset`. -->")?;
    writeln!(
        out,
        r#"<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd" xmlns:u="http://opcfoundation.org/UA/2008/02/Types.xsd">"#
    )?;
    let uris: String =
        part.namespaces().iter().map(|namespace| format!("<Uri>{}</Uri>", namespace.uri())).collect();
    writeln!(out, "<NamespaceUris>{uris}</NamespaceUris>\n<Models>")?;
    for (index, &namespace) in part.namespaces().iter().enumerate().filter(|(_, own)| part.defines(**own)) {
        write!(out, "<Model {}>", model(namespace))?;
        for &required in [Namespace::Ua].iter().chain(&part.namespaces()[..index]) {
            write!(out, "<RequiredModel {}/>", model(required))?;
        }
        writeln!(out, "</Model>")?;
    }
    writeln!(out, "</Models>\n<Aliases/>")?;
    for handle in site.nodes().filter(|handle| part.defines(handle.namespace())) {
        write_node(handle, out)?;
    }
    writeln!(out, "</UANodeSet>")
}

fn model(namespace: Namespace) -> String {
    let (version, published) = match namespace {
        // The first release with BaseAnalogType and AnalogUnitType.
        Namespace::Ua => ("1.04.4", "2020-01-08T00:00:00Z"),
        Namespace::Di => (DI_VERSION, DI_PUBLISHED),
        Namespace::Model | Namespace::Devices => (MODEL_VERSION, MODEL_PUBLISHED),
    };
    format!(r#"ModelUri="{}" Version="{version}" PublicationDate="{published}""#, namespace.uri())
}

fn write_node(handle: Handle<'_>, out: &mut impl Write) -> io::Result<()> {
    let node = handle.node();
    let (element, attributes) = element(handle);
    let (namespace, name) = handle.browse_name();
    let (name, prefix) = (Escaped(name), file_index(namespace).map(|index| format!("{index}:")));
    let (id, prefix) = (handle.id(), prefix.unwrap_or_default());
    write!(out, r#"<{element} NodeId="{}" BrowseName="{prefix}{name}"{attributes}>"#, FileId(&id))?;
    write_text("DisplayName", handle.browse_name().1, node.japanese.as_deref(), out)?;
    if !node.description.en.is_empty() {
        write_text("Description", &node.description.en, node.description.ja.as_deref(), out)?;
    }
    write!(out, "<References>")?;
    // A reference is given once, at the end that hangs from the other, so no file names a later file's nodes.
    let is_upward = |kind| [ua::HAS_TYPE_DEFINITION, ua::HAS_MODELLING_RULE].contains(&kind);
    for reference in handle.references().iter().filter(|found| !found.forward || is_upward(found.kind)) {
        let direction = if reference.forward { "" } else { r#" IsForward="false""# };
        let (kind, target) = (reference.kind, FileId(&reference.target));
        write!(out, r#"<Reference ReferenceType="i={kind}"{direction}>{target}</Reference>"#)?;
    }
    write!(out, "</References>")?;
    if let Kind::Enumeration(names) = node.kind {
        write!(out, r#"<Definition Name="{prefix}{name}">"#)?;
        for (value, name) in names.iter().enumerate() {
            write!(out, r#"<Field Name="{name}" Value="{value}"/>"#)?;
        }
        write!(out, "</Definition>")?;
    }
    if let Some(value) = value(handle) {
        // asyncua takes a value for null unless its element begins with text, and a space will do.
        write!(out, "<Value>{}</Value>", value.replacen("><u:", "> <u:", 1))?;
    }
    writeln!(out, "</{element}>")
}

/// Of several texts, some importers keep the first and some the last, so English is both.
fn write_text(element: &str, english: &str, japanese: Option<&str>, out: &mut impl Write) -> io::Result<()> {
    write!(out, "<{element}>{}</{element}>", Escaped(english))?;
    for (locale, text) in japanese.into_iter().flat_map(|japanese| [("ja", japanese), ("en", english)]) {
        write!(out, r#"<{element} Locale="{locale}">{}</{element}>"#, Escaped(text))?;
    }
    Ok(())
}

/// A node's element, and the attributes that differ from the schema's defaults.
fn element(handle: Handle<'_>) -> (&'static str, String) {
    let parent = format!(r#" ParentNodeId="{}""#, FileId(&handle.parent()));
    match &handle.node().kind {
        _ if handle.is_device() => {
            ("UAObject", format!(r#"{parent} EventNotifier="{}""#, ua::EVENTS_AND_HISTORY))
        }
        Kind::Object(_) | Kind::Condition(_) => ("UAObject", parent),
        Kind::Method(_) if handle.is_executable() => ("UAMethod", parent),
        Kind::Method(_) => ("UAMethod", parent + r#" Executable="false" UserExecutable="false""#),
        Kind::ObjectType { is_abstract } => ("UAObjectType", format!(r#" IsAbstract="{is_abstract}""#)),
        Kind::Enumeration(_) => ("UADataType", String::new()),
        Kind::Variable(variable) => {
            let mut attributes = format!(r#"{parent} DataType="{}""#, FileId(&variable.data_type));
            if let Some(length) = variable.array_length() {
                attributes += &format!(r#" ValueRank="1" ArrayDimensions="{length}""#);
            }
            let level = handle.access_level();
            if level != ua::CURRENT_READ {
                attributes += &format!(r#" AccessLevel="{level}" UserAccessLevel="{level}""#);
            }
            if level & ua::HISTORY_READ != 0 {
                attributes += r#" Historizing="true""#;
            }
            ("UAVariable", attributes)
        }
    }
}

fn value(handle: Handle<'_>) -> Option<String> {
    let constant = match handle.source()? {
        Source::Constant(constant) => constant,
        &Source::Range(point) => {
            let range = handle.range(point)?;
            return Some(structure(
                885,
                "Range",
                tag("Low", double(range.min)) + &tag("High", double(range.max)),
            ));
        }
        _ => return None,
    };
    Some(match constant {
        Constant::Int32(number) => tag("Int32", number),
        Constant::String(string) => tag("String", Escaped(string)),
        Constant::Text(Text { en, .. }) => text("LocalizedText", en),
        Constant::EnumStrings(names) => tag(
            "ListOfLocalizedText",
            names.iter().map(|name| text("LocalizedText", name)).collect::<String>(),
        ),
        Constant::Unit(unit) => {
            let code = tag("NamespaceUri", UNECE_URI) + &tag("UnitId", unit.id);
            let names = text("DisplayName", &unit.symbol) + &text("Description", &unit.name);
            structure(888, "EUInformation", code + &names)
        }
        Constant::EnumValues(names) => list(names.iter().map(|(value, name)| {
            structure(7616, "EnumValueType", tag("Value", value) + &text("DisplayName", &name.en))
        })),
        Constant::Parameters(parameters) => list(parameters.iter().map(|parameter| {
            let fields = [
                tag("Name", Escaped(&parameter.name)),
                tag("DataType", tag("Identifier", format!("i={}", parameter.data_type))),
                tag("ValueRank", -1),
                text("Description", &parameter.description),
            ];
            structure(297, "Argument", fields.concat())
        })),
    })
}

fn tag(name: &str, content: impl Display) -> String {
    format!("<u:{name}>{content}</u:{name}>")
}

fn text(name: &str, text: &str) -> String {
    tag(name, tag("Text", Escaped(text)))
}

/// An ExtensionObject; `encoding` is the node of the structure's XML encoding.
fn structure(encoding: u32, name: &str, fields: String) -> String {
    let type_id = tag("TypeId", tag("Identifier", format!("i={encoding}")));
    tag("ExtensionObject", type_id + &tag("Body", tag(name, fields)))
}

fn list(structures: impl Iterator<Item = String>) -> String {
    tag("ListOfExtensionObject", structures.collect::<String>())
}

fn double(number: f64) -> String {
    number.to_string().replace("inf", "INF")
}

/// A namespace's index in every file's table.
fn file_index(namespace: Namespace) -> Option<usize> {
    Part::Site.namespaces().iter().position(|&listed| listed == namespace).map(|index| index + 1)
}

struct FileId<'a>(&'a Id);

impl Display for FileId<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(index) = file_index(self.0.namespace) {
            write!(f, "ns={index};")?;
        }
        match &self.0.key {
            Key::Number(number) => write!(f, "i={number}"),
            Key::Path(path) => write!(f, "s={}", Escaped(path)),
        }
    }
}

/// A user's text as XML content or as an attribute.
struct Escaped<'a>(&'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match letter {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\t' | '\n' | '\r' => write!(f, "&#{};", u32::from(letter)),
            // XML 1.0 cannot hold these, even as references.
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => f.write_str("\u{fffd}"),
            _ => letter.fmt(f),
        })
    }
}

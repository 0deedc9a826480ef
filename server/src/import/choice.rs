//! The ways in which register lists spell types, tables, access and byte orders.

use drivegate_core::text::not_one_of;

use super::sheet::key;

pub const TYPES: [(&str, &str); 9] = [
    (
        "u16",
        "u16 uint16 uint word ushort unsigned unsigned16 unsignedshort 16bitunsigned unsigned16bit bitfield bitmap enum",
    ),
    ("i16", "i16 s16 int16 sint16 int short signed signed16 16bitsigned signed16bit"),
    ("u32", "u32 uint32 udint dword ulong unsigned32 unsignedlong 32bitunsigned unsigned32bit"),
    ("i32", "i32 s32 int32 sint32 dint long signed32 32bitsigned signed32bit"),
    ("f32", "f32 float float32 real single 32bitfloat"),
    ("u8", "u8 uint8 usint byte"),
    ("i8", "i8 s8 int8"),
    ("bool", "bool boolean bit"),
    ("text", "text string str ascii char 文字列"),
];
pub const TABLES: [(&str, &str); 4] = [
    ("holding", "holding holdingregister holdingregisters hr 4x 03 保持レジスタ"),
    ("input", "input inputregister inputregisters ir 3x 04 入力レジスタ"),
    ("coil", "coil coils 0x 01 コイル"),
    ("discrete", "discrete discreteinput discreteinputs di 1x 02 入力ステータス"),
];
pub const ACCESS: [(&str, &str); 6] = [
    ("read", "r ro read readonly 読出 読出し 読み出し"),
    ("read/write", "rw wr readwrite 読み書き 読書"),
    ("write", "w wo write writeonly 書込 書込み 書き込み"),
    ("parameters", "parameters parameter"),
    ("motion", "motion"),
    ("raw", "raw"),
];
const ORDERS: [(&str, &str); 4] = [("ABCD", "abcd"), ("CDAB", "cdab"), ("BADC", "badc"), ("DCBA", "dcba")];

/// The name of the choice that `cell` spells.
pub fn choice(what: &str, cell: &str, choices: &[(&'static str, &str)]) -> Result<&'static str, String> {
    let wanted = key(cell);
    let found = choices.iter().find(|(_, spellings)| spellings.split(' ').any(|known| known == wanted));
    found.map(|(name, _)| *name).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        format!("the {what} {}", not_one_of(cell, &names))
    })
}

/// The byte order with this name.
pub fn order(name: &str) -> Result<&'static str, String> {
    choice("byte order", name, &ORDERS)
}

//! Finds the header and the rows of a register list, however it was saved.

use std::collections::BTreeMap;

use drivegate_core::text::quote;

/// The header is within this many rows of the top.
const TITLE_ROWS: usize = 50;

/// What a column holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Column {
    Address,
    Name,
    Path,
    Ref,
    Table,
    Type,
    Words,
    Bit,
    Order,
    Scale,
    Offset,
    Unit,
    Min,
    Max,
    Range,
    Default,
    Access,
    Values,
    Description,
}

/// Each column's headings, as [`key`] spells them.
const HEADINGS: [(Column, &str); 19] = [
    (
        Column::Address,
        "address addr register reg registeraddress registernumber registerno modbusaddress modbusregister \
         hexaddress addresshex addressdec adresse アドレス レジスタ レジスタ番号 レジスタアドレス",
    ),
    (
        Column::Name,
        "name tag tagname label parametername registername bezeichnung 名称 名前 項目 パラメータ名",
    ),
    (Column::Path, "path"),
    (Column::Ref, "ref reference code parameterno parameternumber パラメータ番号"),
    (Column::Table, "table registertype area functioncode fc 種別"),
    (Column::Type, "type datatype format typ datentyp 型 データ型"),
    (Column::Words, "words registers length size ワード数"),
    (Column::Bit, "bit bits ビット"),
    (Column::Order, "order byteorder wordorder"),
    (Column::Scale, "scale scaling scalefactor factor multiplier resolution faktor 倍率 係数 スケール"),
    (Column::Offset, "offset"),
    (Column::Unit, "unit units einheit 単位"),
    (Column::Min, "min minimum 最小 最小値 下限"),
    (Column::Max, "max maximum 最大 最大値 上限"),
    (Column::Range, "range settingrange bereich 範囲 設定範囲"),
    (Column::Default, "default defaultvalue factorysetting 初期値 出荷値"),
    (Column::Access, "access rw readwrite zugriff 属性 アクセス 読み書き"),
    (Column::Values, "values names enum"),
    (Column::Description, "description comment comments notes remarks beschreibung 説明 内容 備考"),
];

/// Full-width letters and digits, and dashes and spaces of every kind, as ASCII.
pub fn plain(text: &str) -> String {
    let narrow = |c: char| match c {
        '！'..='～' => char::from_u32(u32::from(c) - 0xFEE0).unwrap_or(c),
        '−' | '‐'..='―' => '-',
        '〜' => '~',
        c if c.is_whitespace() => ' ',
        c => c,
    };
    text.chars().map(narrow).collect::<String>().trim().into()
}

/// Only the letters and digits, in lower case.
pub fn key(text: &str) -> String {
    plain(text).to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect()
}

fn column(heading: &str) -> Option<Column> {
    let name = key(plain(heading).split(['(', '[']).next()?);
    HEADINGS.iter().find(|(_, names)| names.split(' ').any(|known| known == name)).map(|(column, _)| *column)
}

/// One register's cells.
pub struct Row {
    /// As a spreadsheet counts.
    pub number: usize,
    cells: BTreeMap<Column, String>,
}

impl Row {
    /// The cell, unless it is empty or a mere dash.
    pub fn get(&self, column: Column) -> Option<&str> {
        self.cells.get(&column).map(String::as_str)
    }
}

pub struct Sheet {
    pub rows: Vec<Row>,
    pub delimiter: u8,
    /// Whether the address column's heading says that it is hexadecimal.
    pub is_hex: bool,
    pub notes: Vec<String>,
}

type Record = (usize, Vec<String>);

fn records(text: &str, delimiter: u8) -> impl Iterator<Item = Result<Record, String>> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let (mut number, mut start, mut record) = (0, 0, csv::StringRecord::new());
    std::iter::from_fn(move || {
        reader.read_record(&mut record).ok().filter(|&has_one| has_one)?;
        let end = reader.position().byte() as usize;
        let raw = text.get(std::mem::replace(&mut start, end)..end)?;
        // The reader skips empty lines, which a spreadsheet counts.
        number += 1 + raw.bytes().take_while(|&byte| byte == b'\n').count();
        if raw.trim().contains('\n') && raw.matches('"').count() % 2 == 1 {
            return Some(Err(format!("row {number}: a quotation mark is never closed")));
        }
        let tidy = |cell: &str| {
            let visible = cell.replace(['\u{200b}', '\u{feff}'], "");
            visible.split_whitespace().collect::<Vec<_>>().join(" ")
        };
        Some(Ok((number, record.iter().map(tidy).collect())))
    })
}

/// The row's number and how many headings it has, if it can be the header.
fn as_header((number, cells): Record) -> Option<(usize, usize)> {
    let columns: Vec<_> = cells.iter().filter_map(|cell| column(cell)).collect();
    (columns.contains(&Column::Address) && columns.len() > 1).then_some((number, columns.len()))
}

impl Sheet {
    pub fn parse(text: &str) -> Result<Self, Vec<String>> {
        let headers = [b',', b';', b'\t', b'|'].into_iter().filter_map(|delimiter| {
            let (number, known) = records(text, delimiter).take(TITLE_ROWS).flatten().find_map(as_header)?;
            Some((known, number, delimiter))
        });
        let Some((_, header_row, delimiter)) = headers.max() else {
            return Err(vec![format!(
                "none of the first {TITLE_ROWS} rows is a header: it needs a column called Address, and another \
                 such as Name or Type"
            )]);
        };
        let mut records = records(text, delimiter)
            .skip_while(|record| record.as_ref().is_ok_and(|(number, _)| *number < header_row));
        let (_, header) = records.next().transpose().map_err(|why| vec![why])?.unwrap_or_default();
        let mut sheet = Self { rows: Vec::new(), delimiter, is_hex: false, notes: Vec::new() };
        let columns = sheet.columns(header_row, &header).map_err(|why| vec![why])?;
        let problems: Vec<String> = records
            .filter_map(|record| record.and_then(|record| sheet.add(record, &header, &columns)).err())
            .collect();
        if problems.is_empty() { Ok(sheet) } else { Err(problems) }
    }

    fn columns(&mut self, row: usize, header: &[String]) -> Result<BTreeMap<Column, usize>, String> {
        let mut columns = BTreeMap::new();
        let is_hex = |heading: &str| ["hex", "16進"].iter().any(|word| key(heading).contains(word));
        for (index, heading) in header.iter().enumerate().filter(|(_, heading)| !heading.is_empty()) {
            let ignored = match column(heading).map(|column| (column, columns.get(&column).copied())) {
                Some((column, None)) => {
                    columns.insert(column, index);
                    continue;
                }
                None | Some((Column::Description, _)) => heading,
                // Hexadecimal addresses are as on the wire, where decimal ones may count from 1 or 40001.
                Some((Column::Address, Some(first))) if is_hex(heading) != is_hex(&header[first]) => {
                    columns.insert(Column::Address, if is_hex(heading) { index } else { first });
                    if is_hex(heading) { &header[first] } else { heading }
                }
                Some((_, Some(first))) => {
                    let (one, other) = (quote(&header[first]), quote(heading));
                    return Err(format!(
                        "row {row}: the columns {one} and {other} mean the same; rename one"
                    ));
                }
            };
            self.notes.push(format!("the column {} is not used", quote(ignored)));
        }
        self.is_hex = columns.get(&Column::Address).is_some_and(|&index| is_hex(&header[index]));
        Ok(columns)
    }

    fn add(
        &mut self,
        (number, cells): Record,
        header: &[String],
        columns: &BTreeMap<Column, usize>,
    ) -> Result<(), String> {
        let filled: Vec<&String> = cells.iter().filter(|cell| !cell.is_empty()).collect();
        if filled.is_empty() || cells == header {
            return Ok(());
        }
        let is_blank =
            |cell: &str| ["", "-", "--", "---", "n/a"].contains(&plain(cell).to_lowercase().as_str());
        let cell = |(&column, &index): (&Column, &usize)| {
            Some((column, cells.get(index).filter(|cell| !is_blank(cell))?.clone()))
        };
        let row = Row { number, cells: columns.iter().filter_map(cell).collect() };
        let is_address =
            |cell: &str| !cell.contains(' ') && plain(cell).starts_with(|c: char| c.is_ascii_digit());
        let is_heading = filled.len() == 1 && !row.get(Column::Address).is_some_and(is_address);
        let is_reserved =
            row.get(Column::Name).is_some_and(|name| ["reserved", "予約"].contains(&key(name).as_str()));
        if is_heading || is_reserved || filled[0].starts_with('#') {
            let what = row.get(Column::Name).unwrap_or(filled[0]);
            self.notes.push(format!("row {number} is skipped: {}", quote(what)));
        } else if cells.iter().skip(header.len()).any(|cell| !cell.is_empty()) {
            let delimiter = char::from(self.delimiter);
            return Err(format!(
                "row {number}: it has more cells than the header; put a cell that holds {delimiter:?} in quotes"
            ));
        } else {
            self.rows.push(row);
        }
        Ok(())
    }
}

//! Text from files, drives and clients.

use encoding_rs::{Encoding, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A file's text, with line ends as `\n`.
#[derive(Debug)]
pub struct Decoded {
    /// The text.
    pub text: String,
    /// The code page that was assumed, when the file is not Unicode.
    pub guessed: Option<&'static str>,
}

/// Decodes a file as editors and spreadsheets save it: UTF-8 or UTF-16, with or without a byte-order
/// mark, Shift_JIS, or Windows-1252.
pub fn decode_file(bytes: &[u8]) -> Result<Decoded, String> {
    let zeros_at = |parity: usize| bytes.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let marked = Encoding::for_bom(bytes).or_else(|| match (zeros_at(0), zeros_at(1)) {
        (even, odd) if odd > even && odd > bytes.len() / 8 => Some((UTF_16LE, 0)),
        (even, _) if even > bytes.len() / 8 => Some((UTF_16BE, 0)),
        _ => None,
    });
    let (encodings, body) = match marked {
        Some((encoding, mark)) => (vec![encoding], &bytes[mark..]),
        None if is_damaged_utf8(bytes) => {
            let before = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            return Err(format!(
                "line {} has a byte that is not UTF-8, as the rest is",
                before.matches('\n').count() + 1
            ));
        }
        None => (vec![UTF_8, SHIFT_JIS, WINDOWS_1252], bytes),
    };
    let (encoding, text) = encodings
        .into_iter()
        .filter_map(|encoding| {
            Some((encoding, encoding.decode_without_bom_handling_and_without_replacement(body)?))
        })
        .find(|(encoding, text)| *encoding != SHIFT_JIS || is_japanese(body, text))
        .filter(|(_, text)| !text.contains('\0'))
        .ok_or("this is not a text file, or it is damaged; save it as UTF-8")?;
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(Decoded {
        text: text.replace("\r\n", "\n").replace('\r', "\n"),
        guessed: [SHIFT_JIS, WINDOWS_1252].contains(&encoding).then(|| encoding.name()),
    })
}

/// Taking such a file for a code page would garble all its other text.
fn is_damaged_utf8(bytes: &[u8]) -> bool {
    let strays = bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
    let letters =
        bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii()).count();
    strays > 0 && letters > 3 * strays
}

/// Much Western text is valid Shift_JIS too, but gives lone signs: "°C" would be "ｰC".
fn is_japanese(bytes: &[u8], text: &str) -> bool {
    const NOT_IN_WINDOWS_1252: [u8; 5] = [0x81, 0x8D, 0x8F, 0x90, 0x9D];
    bytes.iter().any(|byte| NOT_IN_WINDOWS_1252.contains(byte))
        || text.split(|c: char| c.is_ascii()).any(|run| run.chars().count() > 1)
}

/// The text in a drive's words, high byte first, up to its terminator and without padding.
/// Erased memory reads as 0xFF, which ends the text too. Any other byte that is not printable ASCII
/// becomes U+FFFD.
pub fn from_words(words: &[u16]) -> String {
    let bytes = words.iter().flat_map(|word| word.to_be_bytes()).take_while(|byte| ![0, 0xFF].contains(byte));
    let text: String =
        bytes.map(|byte| if (b' '..=b'~').contains(&byte) { char::from(byte) } else { '\u{fffd}' }).collect();
    text.trim_end().into()
}

/// `text` as `count` words, high byte first, padded with zeros.
pub fn to_words(text: &str, count: usize) -> Vec<u16> {
    let byte = |index: usize| text.as_bytes().get(index).copied().unwrap_or(0);
    (0..count).map(|word| u16::from_be_bytes([byte(2 * word), byte(2 * word + 1)])).collect()
}

/// Someone else's text, made safe for a message or a log line: quoted, escaped and cut short.
pub fn quote(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// What to add to a syntax error on a line of TOML that was pasted from a document, or typed in Japanese mode.
pub fn typing_hint(line: &str) -> Option<&'static str> {
    let code = line.split('#').next().unwrap_or_default();
    if code.contains(['“', '”', '‘', '’']) {
        Some("; use straight quotes (\")")
    } else if code.contains(['\u{3000}', '\u{a0}', '＝', '−', '－', '–']) {
        Some(
            "; it has a full-width or non-breaking character or a long dash, so type the line again in ASCII",
        )
    } else {
        None
    }
}

/// An error in the TOML `text` on one line, with its place.
pub fn toml_error(text: &str, error: &toml::de::Error) -> String {
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    let (line, column) =
        (before.matches('\n').count(), before.rsplit('\n').next().unwrap_or_default().chars().count());
    let hint = text.split('\n').nth(line).and_then(typing_hint).unwrap_or_default();
    let message = error.message().trim().replace(char::is_control, " ");
    format!("line {}, column {}: {message}{hint}", line + 1, column + 1)
}

/// The parts of `a, b, c`.
pub fn comma_separated(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|part| !part.is_empty())
}

/// Bytes in hexadecimal, separated by spaces.
pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

/// The number that upper-case hexadecimal digits spell, as the ASCII protocols send them.
pub fn parse_hex(digits: &[u8]) -> Option<u32> {
    if digits.is_empty() || digits.len() > 8 {
        return None;
    }
    digits.iter().try_fold(0, |number, &digit| match digit {
        b'0'..=b'9' | b'A'..=b'F' => Some(number << 4 | char::from(digit).to_digit(16)?),
        _ => None,
    })
}

/// `; did you mean "x"?` for the candidate nearest to `wrong`, or nothing when none is near.
pub fn suggestion<'a>(wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let wrong: String = wrong.chars().take(128).flat_map(char::to_lowercase).collect();
    nearest(&wrong, candidates.into_iter().collect())
        .map_or_else(String::new, |nearest| format!("; did you mean {nearest:?}?"))
}

/// The edit distance is slow, so it only chooses among the few that share the most pairs of letters.
fn nearest<'a>(wrong: &str, mut candidates: Vec<&'a str>) -> Option<&'a str> {
    const SHORT_LIST: usize = 16;
    let pair = |pair: &[u8]| usize::from(pair[0] & 0x1F) << 5 | usize::from(pair[1] & 0x1F);
    let mut pairs = [false; 1 << 10];
    wrong.as_bytes().windows(2).for_each(|letters| pairs[pair(letters)] = true);
    if candidates.len() > SHORT_LIST {
        candidates.sort_by_cached_key(|candidate| {
            let shared = candidate.as_bytes().windows(2).filter(|letters| pairs[pair(letters)]).count();
            std::cmp::Reverse(1000 * shared / (candidate.len() + wrong.len()).max(1))
        });
        candidates.truncate(SHORT_LIST);
    }
    let score = |candidate: &str| {
        let candidate = candidate.to_lowercase();
        strsim::normalized_damerau_levenshtein(wrong, &candidate)
            .max(strsim::jaro_winkler(wrong, &candidate) - 0.25)
    };
    candidates
        .into_iter()
        .map(|candidate| (score(candidate), candidate))
        .filter(|(score, _)| *score >= 0.5)
        .max_by(|one, other| one.0.total_cmp(&other.0))
        .map(|(_, nearest)| nearest)
}

/// Says that `wrong` is none of `names`, and which of them may have been meant.
pub fn not_one_of(wrong: &str, names: &[&str]) -> String {
    format!("{} is not one of {}{}", quote(wrong), names.join(", "), suggestion(wrong, names.iter().copied()))
}

/// The choice with this name, in any letter case.
pub fn choose<T: Copy, const N: usize>(
    name: &str,
    choices: [T; N],
    name_of: fn(T) -> &'static str,
) -> Result<T, String> {
    let found = choices.into_iter().find(|&choice| name_of(choice).eq_ignore_ascii_case(name));
    found.ok_or_else(|| not_one_of(name, &choices.map(name_of)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_decode_however_they_were_saved() {
        let text = "# 表ソ\r\nname = \"a\"\r\n";
        let utf16 =
            |bytes: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        for bytes in [
            text.as_bytes().to_vec(),
            format!("\u{feff}{text}").into_bytes(),
            utf16(u16::to_le_bytes, &format!("\u{feff}{text}")),
            utf16(u16::to_be_bytes, &format!("\u{feff}{text}")),
            utf16(u16::to_le_bytes, text),
            utf16(u16::to_be_bytes, text),
            b"# \x95\x5c\x83\x5c\r\nname = \"a\"\r\n".to_vec(),
        ] {
            assert_eq!(decode_file(&bytes).unwrap().text, "# 表ソ\nname = \"a\"\n");
        }
        assert_eq!(decode_file(b"\xdcberstrom, Z\xe4hler, \xb0C").unwrap().text, "Überstrom, Zähler, °C");
        assert_eq!(decode_file(b"unit = \x81\x8e").unwrap().text, "unit = ℃");
        assert!(decode_file(&["運転モード\n".as_bytes(), b"\xe9"].concat()).unwrap_err().contains("line 2"));
        assert!(decode_file(b"\x7fELF\0\0\0\0\0\0\0\0").is_err());
    }

    #[test]
    fn text_ends_at_erased_memory() {
        assert_eq!(from_words(&[0x4142, 0x43FF, 0xFFFF]), "ABC");
        assert_eq!(from_words(&[0xFFFF; 2]), "");
    }

    #[test]
    fn suggests_the_nearest_of_very_many() {
        let paths: Vec<_> = (0..3000).map(|step| format!("parameters/program/{step}/speed")).collect();
        let paths = || paths.iter().map(String::as_str).chain(["status/position"]);
        assert!(suggestion("status/positon", paths()).contains("status/position"));
        assert!(suggestion("parameters/program/2917/sped", paths()).contains("/2917/"));
    }

    #[test]
    fn suggests_only_what_is_near() {
        let keys = ["baud", "framing", "port", "timeout"];
        assert_eq!(suggestion("baudrate", keys), "; did you mean \"baud\"?");
        assert_eq!(suggestion("prot", keys), "; did you mean \"port\"?");
        assert_eq!(suggestion("zzz", keys), "");
    }
}

//! A configuration's values as they may be shown: in TOML's spelling, and with no secret.

use super::tree::Item;

const HIDDEN: &str = "(hidden)";

/// A key's value in TOML's spelling. `key` is the last part of its name.
pub(super) fn spell(key: &str, item: &Item) -> String {
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    match item {
        _ if matches!(key, "password" | "password_hash") => quoted(HIDDEN),
        Item::Text(text) if matches!(key, "url" | "proxy" | "username") || text.contains("://") => {
            quoted(&without_secrets(text))
        }
        Item::Text(text) => quoted(text),
        Item::Integer(number) => number.to_string(),
        Item::Float(number) => format!("{number:?}"),
        Item::Flag(flag) => flag.to_string(),
        Item::List(items) => {
            format!("[{}]", items.iter().map(|item| spell(key, item)).collect::<Vec<_>>().join(", "))
        }
        Item::Table(table) => {
            let entries =
                table.iter().map(|(key, node)| format!("{} = {}", spell_key(key), spell(key, &node.item)));
            format!("{{{}}}", entries.collect::<Vec<_>>().join(", "))
        }
    }
}

/// One part of a key in TOML's spelling.
pub fn spell_key(key: &str) -> String {
    let is_bare =
        !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
    if is_bare { key.into() } else { serde_json::Value::from(key).to_string() }
}

/// An address can have a login before its host, and cloud brokers take tokens in a query, also in that of a user name.
fn without_secrets(text: &str) -> String {
    let (scheme, rest) = text.find("://").map_or(("", text), |at| text.split_at(at + 3));
    let query = rest.find('?');
    match (rest.rfind('@').filter(|_| !scheme.is_empty() || rest.contains(':')), query) {
        (Some(login), Some(query)) if query < login => format!("{scheme}{HIDDEN}"),
        (Some(login), Some(query)) => format!("{scheme}{HIDDEN}{}?{HIDDEN}", &rest[login..query]),
        (Some(login), None) => format!("{scheme}{HIDDEN}{}", &rest[login..]),
        (None, Some(query)) => format!("{scheme}{}?{HIDDEN}", &rest[..query]),
        (None, None) => text.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn logins_and_tokens_are_hidden_and_the_rest_is_shown() {
        for (text, shown) in [
            ("mqtt://broker:1883", "mqtt://broker:1883"),
            ("cell@plant", "cell@plant"),
            ("http://me:p@ss/word@proxy:3128", "http://(hidden)@proxy:3128"),
            ("me:secret@proxy:3128", "(hidden)@proxy:3128"),
            ("http://me:what?@proxy", "http://(hidden)"),
            ("wss://me:secret@broker/mqtt?token=1", "wss://(hidden)@broker/mqtt?(hidden)"),
            ("cell?x-amz-customauthorizer-signature=1", "cell?(hidden)"),
        ] {
            assert_eq!(without_secrets(text), shown);
        }
    }
}

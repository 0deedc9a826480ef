//! Browse names, and text in two languages.

/// Japanese for the names that profiles do not translate. The translations are model-labelled.
const JAPANESE: &[(&str, &str)] = &[
    ("status", "状態"),
    ("parameters", "パラメータ"),
    ("control", "操作"),
    ("info", "機器情報"),
    ("alarms", "アラーム"),
    ("commands", "コマンド"),
    ("history", "履歴"),
    ("warning", "警告"),
    ("warning_history", "警告履歴"),
    ("inputs", "入力"),
    ("outputs", "出力"),
    ("position", "位置"),
    ("speed", "速度"),
    ("torque", "トルク"),
    ("homing", "原点復帰"),
    ("program", "プログラム"),
    ("enabled", "運転可能"),
    ("moving", "移動中"),
    ("in_position", "位置決め完了"),
    ("fault", "異常"),
    ("code", "コード"),
    ("text", "内容"),
    ("time", "時刻"),
    ("enable", "サーボオン"),
    ("disable", "サーボオフ"),
    ("move_absolute", "絶対位置移動"),
    ("move_relative", "相対位置移動"),
    ("move_velocity", "速度運転"),
    ("jog", "ジョグ"),
    ("home", "原点復帰"),
    ("stop", "停止"),
    ("quick_stop", "急停止"),
    ("reset_fault", "アラームリセット"),
    ("read_parameters", "パラメータ読み出し"),
    ("save_parameters", "パラメータ保存"),
    ("last_result", "最新の結果"),
];

/// Text in English, and in Japanese where there is any.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Text {
    /// In English.
    pub en: String,
    /// In Japanese.
    pub ja: Option<String>,
}

impl Text {
    /// The locale and the text for a client that does or does not ask for Japanese.
    pub fn choose(&self, japanese: bool) -> (&'static str, &str) {
        match &self.ja {
            Some(ja) if japanese => ("ja", ja),
            _ => ("en", &self.en),
        }
    }

    /// The display name of one level of a path.
    pub(crate) fn of_level(level: &str) -> Self {
        let ja = JAPANESE.iter().find(|(known, _)| *known == level).map(|(_, ja)| (*ja).into());
        Self { en: pascal_case(level), ja }
    }
}

impl From<&str> for Text {
    fn from(en: &str) -> Self {
        Self { en: en.into(), ja: None }
    }
}

impl From<&drivegate_core::ValueName> for Text {
    fn from(name: &drivegate_core::ValueName) -> Self {
        Self { en: name.en.to_string(), ja: name.ja.as_deref().map(Into::into) }
    }
}

/// `in_position` and `st-servo` become `InPosition` and `StServo`.
pub fn pascal_case(name: &str) -> String {
    let capitalised = name.split(['_', '-']).flat_map(|word| {
        word.char_indices().map(|(at, letter)| if at == 0 { letter.to_ascii_uppercase() } else { letter })
    });
    capitalised.collect()
}

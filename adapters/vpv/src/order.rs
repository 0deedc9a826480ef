//! The word order, a drive setting (P701 digit 4), and how P701 gives it away.

pub const LAST_STATION: u8 = 247;

/// The weight of P701's digit 4.
const ORDER_DIGIT: u32 = 1000;

/// Which half of a 32-bit value has the lower address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WordOrder {
    /// The manual's little-endian: P701 digit 4 is 0.
    LowFirst,
    /// The manual's big-endian: P701 digit 4 is 1.
    HighFirst,
}

impl WordOrder {
    /// Both orders.
    pub const BOTH: [Self; 2] = [Self::LowFirst, Self::HighFirst];

    /// The value of two words, given by rising address.
    pub fn join(self, [first, second]: [u16; 2]) -> u32 {
        match self {
            Self::LowFirst => u32::from(second) << 16 | u32::from(first),
            Self::HighFirst => u32::from(first) << 16 | u32::from(second),
        }
    }

    /// The two words of a value, by rising address.
    pub fn split(self, value: u32) -> [u16; 2] {
        let (high, low) = ((value >> 16) as u16, value as u16);
        match self {
            Self::LowFirst => [low, high],
            Self::HighFirst => [high, low],
        }
    }

    /// The one order in which P701's words are a valid setting that names this station and that order.
    /// Station and digit 4 alone would fit both orders for a few settings, so every digit is checked.
    pub fn detect(p701: [u16; 2], station: u8) -> Option<Self> {
        let mut fitting = Self::BOTH.into_iter().filter(|order| {
            let own = u32::from(station) + order.digit() * ORDER_DIGIT;
            order.reads_a_setting(p701) && order.join(p701) % 10_000 == own
        });
        fitting.next().filter(|_| fitting.next().is_none())
    }

    /// Whether every digit of P701 is in range when its words are read in this order.
    pub(crate) fn reads_a_setting(self, p701: [u16; 2]) -> bool {
        let value = self.join(p701);
        value % 1000 <= u32::from(LAST_STATION)
            && value / ORDER_DIGIT % 10 <= 1
            && value / 10_000 % 10 <= 1
            && value / 100_000 % 10 <= 2
            && value / 1_000_000 <= 5
    }

    /// The offset and value of a word of P701 that would change if the drive changed to the other order.
    pub(crate) fn telltale(self, p701: [u16; 2]) -> (u32, u16) {
        let other = if self == Self::LowFirst { Self::HighFirst } else { Self::LowFirst };
        let value = self.join(p701);
        let without_digit = value - value / ORDER_DIGIT % 10 * ORDER_DIGIT;
        let [changed, _] = other.split(without_digit.saturating_add(other.digit() * ORDER_DIGIT));
        let [first, second] = p701;
        if changed == first { (1, second) } else { (0, first) }
    }

    fn digit(self) -> u32 {
        u32::from(self == Self::HighFirst)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_as_in_section_2_3_1() {
        assert_eq!(WordOrder::LowFirst.split(123_456), [0xE240, 0x0001]);
        assert_eq!(WordOrder::HighFirst.split(123_456), [0x0001, 0xE240]);
        assert_eq!(WordOrder::LowFirst.join([0x040F, 0xFFF6]) as i32, -654_321);
        assert_eq!(WordOrder::HighFirst.join([0xFFF6, 0x040F]) as i32, -654_321);
    }

    #[test]
    fn every_possible_setting_gives_its_order_away() {
        let mut ambiguous_by_four_digits = 0;
        for (station, line) in (0..=LAST_STATION).flat_map(|station| (0..36).map(move |line| (station, line)))
        {
            let rest = u32::from(station) + line % 2 * 10_000 + line / 2 % 3 * 100_000 + line / 6 * 1_000_000;
            let (low, high) = (WordOrder::LowFirst.split(rest), WordOrder::HighFirst.split(rest + 1000));
            for (order, words, changed) in
                [(WordOrder::LowFirst, low, high), (WordOrder::HighFirst, high, low)]
            {
                assert_eq!(WordOrder::detect(words, station), Some(order), "{rest}");
                assert_eq!(WordOrder::detect(words, station ^ 1), None, "{rest}");
                let (offset, value) = order.telltale(words);
                assert_eq!(words[offset as usize], value);
                assert_ne!(changed[offset as usize], value, "{rest}");
                let fits = |o: WordOrder| o.join(words) % 10_000 == u32::from(station) + o.digit() * 1000;
                ambiguous_by_four_digits += u32::from(WordOrder::BOTH.into_iter().all(fits));
            }
        }
        assert!(ambiguous_by_four_digits > 0);
    }
}

//! Groups scattered words into the block reads that cost the least wire time.

/// A run of consecutive words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Block {
    /// Its first address.
    pub start: u32,
    /// Its length.
    pub words: u32,
}

impl Block {
    /// The address after its last word.
    pub fn end(self) -> u32 {
        self.start + self.words
    }

    /// Whether the two share a word.
    pub fn overlaps(self, other: Self) -> bool {
        self.start < other.end() && other.start < self.end()
    }

    /// Whether all of `other` lies within.
    pub fn covers(self, other: Self) -> bool {
        self.start <= other.start && other.end() <= self.end()
    }
}

/// Covers every span with blocks of at most `longest` words, never splitting a span. An exchange costs
/// as much as `overhead` words, so a shorter hole is bridged, if `may_read` permits the resulting block.
pub fn plan_blocks(
    spans: &[Block],
    longest: u32,
    overhead: u32,
    may_read: impl Fn(Block) -> bool,
) -> Vec<Block> {
    let mut spans = spans.to_vec();
    spans.sort_unstable();
    spans.dedup();
    // best[i] is the least cost of covering the first i spans, with its last block and that block's first span.
    let mut best = vec![(0, Block { start: 0, words: 0 }, 0)];
    for last in 0..spans.len() {
        let mut end = spans[last].end();
        let mut choice = (best[last].0 + overhead + spans[last].words, spans[last], last);
        for first in (0..last).rev() {
            end = end.max(spans[first].end());
            let block = Block { start: spans[first].start, words: end - spans[first].start };
            if block.words > longest || !may_read(block) {
                break;
            }
            let cost = best[first].0 + overhead + block.words;
            if cost <= choice.0 {
                choice = (cost, block, first);
            }
        }
        best.push(choice);
    }
    let mut blocks = Vec::new();
    let mut covered = spans.len();
    while covered > 0 {
        blocks.push(best[covered].1);
        covered = best[covered].2;
    }
    blocks.reverse();
    blocks
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blocks(pairs: &[(u32, u32)]) -> Vec<Block> {
        pairs.iter().map(|&(start, words)| Block { start, words }).collect()
    }

    #[test]
    fn bridges_only_holes_cheaper_than_an_exchange() {
        let spans = blocks(&[(0, 1), (10, 2), (40, 1), (10, 2)]);
        assert_eq!(plan_blocks(&spans, 59, 20, |_| true), blocks(&[(0, 12), (40, 1)]));
        assert_eq!(plan_blocks(&spans, 59, 30, |_| true), blocks(&[(0, 41)]));
    }

    #[test]
    fn keeps_spans_whole_and_respects_forbidden_words() {
        let spans = blocks(&[(0, 2), (2, 2), (4, 2)]);
        assert_eq!(plan_blocks(&spans, 3, 20, |_| true), spans);
        let avoid_3 = |block: Block| !block.covers(Block { start: 3, words: 1 });
        assert_eq!(
            plan_blocks(&blocks(&[(0, 1), (2, 1), (4, 1)]), 59, 20, avoid_3),
            blocks(&[(0, 3), (4, 1)])
        );
    }
}

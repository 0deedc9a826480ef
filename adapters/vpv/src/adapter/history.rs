//! The alarm, warning and notice histories, which are read and published whole.

use drivegate_core::{Fault, Link};

use super::reading::Image;
use super::state::{HistoryHead, Vpv};
use crate::codec::{MAX_WORDS, Word};
use crate::layout::Place;
use crate::map::History;

fn place_of(history: History, words: u32) -> Place {
    Place::new(Word::d(history.block().start), words)
}

impl Vpv {
    /// Has a history read again when the image shows that its present code has changed.
    pub(super) fn notice_present(&self, link: &dyn Link, image: &Image<'_>) {
        for (history, seen) in History::ALL.into_iter().zip(&self.histories) {
            if let Some(now) = image.pair(history.present)
                && seen.present.replace(Some(now)).is_some_and(|before| before != now)
            {
                seen.newest.set(None);
                link.read_later(&self.layout.ids_within(place_of(history, history.block().words)));
            }
        }
    }

    /// Reads each history that one of `places` lies in. If only its newest entry is wanted, and that
    /// has not changed, the rest is left unread.
    pub(super) async fn read_histories(&self, link: &dyn Link, places: &[Place]) -> Result<(), Fault> {
        for (index, (history, seen)) in History::ALL.into_iter().zip(&self.histories).enumerate() {
            let wanted: Vec<_> = places.iter().filter(|place| place.history() == Some(index)).collect();
            if wanted.is_empty() {
                continue;
            }
            self.settle_doubt(link).await?;
            let newest = place_of(history, History::ENTRY_WORDS);
            let is_a_glance = history.entries > 1 && wanted.iter().all(|p| newest.block.covers(p.block));
            if is_a_glance && seen.newest.get().is_some() {
                let words = self.read_place(&mut *link.turn().await?, newest).await?;
                if seen.newest.get().is_some_and(|before| words == before) {
                    let image = Image { first: newest.first(), words: &words };
                    link.publish(&self.decode(&image, self.wire.known()?.order, |_| true));
                    continue;
                }
            }
            seen.newest.set(None);
            self.read_history(link, history, seen).await?;
        }
        Ok(())
    }

    async fn read_history(&self, link: &dyn Link, history: History, seen: &HistoryHead) -> Result<(), Fault> {
        let whole = place_of(history, history.block().words);
        let mut words = Vec::new();
        for offset in (0..whole.block.words).step_by(MAX_WORDS) {
            let part =
                Place::new(whole.first().plus(offset), (whole.block.words - offset).min(MAX_WORDS as u32));
            words.extend(self.read_place(&mut *link.turn().await?, part).await?);
        }
        if words.len() > MAX_WORDS {
            // An alarm between the reads shifts the entries, and one would then appear twice.
            let newest =
                self.read_place(&mut *link.turn().await?, place_of(history, History::ENTRY_WORDS)).await?;
            if !words.starts_with(&newest) {
                link.read_later(&self.layout.ids_within(whole));
                return Ok(());
            }
        }
        let image = Image { first: whole.first(), words: &words };
        link.publish(&self.decode(&image, self.wire.known()?.order, |_| true));
        seen.newest.set(words.first_chunk().copied());
        Ok(())
    }
}

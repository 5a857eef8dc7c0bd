//! How many messages to ask for at once.
//!
//! Large batches hide a link's round trip. But on a slow link, or with a slow reader of the output, a large batch
//! could outlast the timeout, and much would be repeated after a crash. So the size starts at one message and
//! follows how long a full batch takes. On a fast link it goes 1, 8, 64, 512 and 1,000.

use std::time::Duration;

/// The most messages that a provider gives or takes in one call.
pub const MAX_BATCH: usize = 1000;

pub struct BatchSize(usize);

impl Default for BatchSize {
    fn default() -> Self {
        Self(1)
    }
}

impl BatchSize {
    pub fn get(&self) -> usize {
        self.0
    }

    /// Takes the length of a batch, and the time from asking for it to having dealt with it.
    pub fn adapt(&mut self, length: usize, took: Duration) {
        // A short batch has emptied the queue, so its time may be mostly waiting.
        if length < self.0 {
            return;
        }
        self.0 = match took.as_millis() {
            ..250 => self.0 * 8,
            250..1000 => self.0 * 2,
            1000..4000 => self.0,
            _ => self.0 / 2,
        }
        .clamp(1, MAX_BATCH);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settled(round_trip: Duration, each_message: Duration) -> usize {
        let mut size = BatchSize::default();
        for _ in 0..20 {
            size.adapt(size.get(), round_trip + each_message * size.get() as u32);
        }
        size.get()
    }

    #[test]
    fn a_fast_link_gets_the_largest_batches_and_a_slow_one_gets_what_takes_a_few_seconds() {
        let ms = Duration::from_millis;
        assert_eq!(settled(ms(40), Duration::from_micros(100)), 1000);
        assert_eq!(settled(ms(600), Duration::from_micros(100)), 1000);
        assert_eq!(settled(ms(40), ms(100)), 16);
        assert_eq!(settled(ms(40), ms(10_000)), 1);
    }

    #[test]
    fn waiting_for_a_short_batch_does_not_shrink_it() {
        let mut size = BatchSize(64);
        size.adapt(3, Duration::from_secs(25));
        assert_eq!(size.get(), 64);
    }
}

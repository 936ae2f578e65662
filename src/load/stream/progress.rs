//! Foretells how far a tenant's users or records will grow, from how much of their text has been read.

/// Less text than this is no sample to go by.
const LEAST_SAMPLE: u64 = 64 << 10;
/// Room is made in steps of this factor, because the rest of a list may be unlike its start.
const STEP: u64 = 4;

/// How far the reading of one section of one tenant has come, in bytes.
#[derive(Default)]
pub struct Progress {
    pub total: u64,
    read: u64,
    /// How much text the sink has made room for.
    reserved: u64,
}

impl Progress {
    /// Notes that more has been read. If that fills the room, it says how many times as much to make room for.
    pub fn advance(&mut self, bytes: usize) -> Option<f64> {
        self.read += bytes as u64;
        if self.read < self.reserved.max(LEAST_SAMPLE) || self.read >= self.total {
            return None;
        }
        let steps = std::iter::successors(Some(self.total), |bytes| Some(bytes / STEP));
        self.reserved = steps.take_while(|bytes| *bytes > self.read * 2).last().unwrap_or(self.total);
        Some(self.reserved as f64 / self.read as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_is_made_in_steps_that_end_at_the_total() {
        let factors = |pieces: u64| {
            let mut progress = Progress { total: pieces << 15, ..Progress::default() };
            Vec::from_iter((0..pieces).filter_map(|_| progress.advance(1 << 15)))
        };
        assert_eq!(factors(768), [6.0, 4.0, 4.0, 4.0]);
        assert_eq!(factors(3), [1.5]);
        assert_eq!(factors(2), [0.0; 0]);
    }
}

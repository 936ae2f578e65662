//! Lets long work share a core with requests.
//!
//! A low priority is not enough: the kernel lets a running thread finish its time slice, which is
//! milliseconds, while a request waits. So loops over users, records and rows call [`step`], and
//! offer the core to other threads every few tens of microseconds.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// How long a thread works before it offers the core.
const TURN: Duration = Duration::from_micros(20);
/// A thread that was kept waiting may then work for this fraction of the wait, so that it still
/// gets a share of a core that is never idle.
const SHARE: u32 = 8;
/// The longest that a thread works at once, however long it waited.
const LONGEST_TURN: Duration = Duration::from_millis(4);
/// A thread whose turn ended this long ago has been asleep, and starts a new turn without waiting.
const SLEEP: Duration = Duration::from_millis(2);
/// How many small steps are taken between two looks at the clock.
const SMALL_STEPS: u32 = 64;

static IS_ON: AtomicBool = AtomicBool::new(false);

thread_local! {
    static TURN_ENDS: Cell<Option<Instant>> = const { Cell::new(None) };
    static IS_EVENT_LOOP: Cell<bool> = const { Cell::new(false) };
    static SMALL_STEPS_TAKEN: Cell<u32> = const { Cell::new(0) };
}

/// Makes [`step`] count from now on. Until a process answers requests, there is nobody to give way to.
pub fn turn_on() {
    IS_ON.store(true, Ordering::Relaxed);
}

/// Says that this thread answers requests. It is the one that others give way to, so it never does.
pub fn exempt_this_thread() {
    IS_EVENT_LOOP.set(true);
}

/// Marks the end of about a microsecond of work, or more.
#[inline]
pub fn step() {
    if IS_ON.load(Ordering::Relaxed) && !IS_EVENT_LOOP.get() {
        yield_if_due();
    }
}

/// [`step`] for work that takes less time than a look at the clock.
#[inline]
pub fn small_step() {
    let taken = SMALL_STEPS_TAKEN.get().wrapping_add(1);
    SMALL_STEPS_TAKEN.set(taken);
    if taken.is_multiple_of(SMALL_STEPS) {
        step();
    }
}

fn yield_if_due() {
    let now = Instant::now();
    match TURN_ENDS.get() {
        Some(end) if now < end => {}
        Some(end) if now < end + SLEEP => {
            std::thread::yield_now();
            let back = Instant::now();
            TURN_ENDS.set(Some(back + next_turn(back - now)));
        }
        _ => TURN_ENDS.set(Some(now + TURN)),
    }
}

fn next_turn(waited: Duration) -> Duration {
    (waited / SHARE).clamp(TURN, LONGEST_TURN)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_turn_is_short_unless_the_thread_was_kept_waiting() {
        let turn = |waited| next_turn(Duration::from_micros(waited)).as_micros();
        assert_eq!([0, 100, 4000, 1_000_000].map(turn), [20, 20, 500, 4000]);
    }
}
